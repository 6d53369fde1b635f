// What was said, the carer's Pause, and the phrase board as the device scans it. The space bar stands in for a switch.

import { ask, latest, on } from "../connection.js";
import { byId, el, fill, isUsable, setText, setUsable, whenChanged } from "../dom.js";
import { _, capital, named } from "../words.js";
import { isGuideInSight } from "./guide.js";

const PAUSES_MIN = [5, 15, 30, 60, 120];
const USUAL_PAUSE_MIN = 30;
const KEYS = ["press", "step", "answer-press"];
const SAID = { saying: _("Saying…"), said: _("Said"), unheard: _("Not heard: the voice failed") };

export const isEditing = () => byId("talk-view").contains(byId("editor")) && !byId("editor").hidden;

function hint({ state, select, step }) {
  if (state === "asleep") return _("The board is resting. Select to wake it.");
  if (state === "confirming") return _("Select again when “Confirm” comes, and not before. To cancel, wait.");
  const roles = { select: named(select), step: capital(named(step)) };
  if (step) return _("“{step}” moves on, and “{select}” selects.", roles);
  if (select) return _("“{select}” selects a row, and then a phrase.", { select: capital(roles.select) });
  return _("Select a row, and then a phrase.");
}

const turnsHint = (turns) =>
  turns?.by_sight
    ? _("The wearer looks at the light that stands for their choice, until Velle is sure.")
    : turns?.by_mouth
    ? _("Mouth one word between the tones. “Space” takes a word that is guessed, and “speak” says the sentence.")
    : _("Velle offers two sides in turns, until it is sure.");

/** The label beside it says what it shows. One that is missing leaves no mark. */
export const picture = (key) =>
  el("img", { src: `pictures/${encodeURIComponent(key)}`, alt: "", error: ({ target }) => target.remove() });

const showRows = whenChanged((rows) =>
  fill(
    byId("board"),
    rows.map(({ name, buttons, images = [] }) =>
      el(
        "div",
        { class: "board-row" },
        el("span", { class: "row-name", dir: "auto" }, name !== buttons[0] && name !== buttons.join(", ") && name),
        el("ul", {}, buttons.map((label, at) => el("li", { dir: "auto" }, images[at] && picture(images[at]), label))),
      )
    ),
  )
);

const showScan = whenChanged((row, button) => {
  const board = byId("board");
  for (const lit of board.querySelectorAll("[aria-current]")) lit.removeAttribute("aria-current");
  const line = board.children[row];
  const lit = button === null ? line : line?.querySelectorAll("li")[button];
  lit?.setAttribute("aria-current", "true");
  // The page follows the scan, but is not pulled away from under a carer who is reading or reaching for a button.
  const reaching = document.activeElement.matches(":is(nav, #carer, #guide) :focus-visible, #edit:focus-visible");
  if (!reaching && !isGuideInSight() && performance.now() > heldUntil) lit?.scrollIntoView({ block: "nearest" });
});

// How long the page stays where a carer has scrolled it.
const HELD_MS = 6000;
let heldUntil = 0;
for (const type of ["wheel", "touchmove"]) {
  addEventListener(type, () => (heldUntil = performance.now() + HELD_MS), { passive: true });
}

// The phrase that the device has begun, until its status says how the voice got on.
let begun = null;
on("speech", ({ text }) => (begun = text));

/** The device forgets a phrase that was not heard, so any other that it still shows was said. */
function showSpeech({ sentence, said: shown }) {
  const voiced = latest.state?.device?.said;
  if (voiced?.text === begun) begun = null;
  const said = shown || (voiced?.state === "unheard" ? voiced.text : "");
  const state = voiced?.text === said ? voiced.state : begun === said ? "saying" : "said";
  setText(byId("speech-kind"), sentence ? _("Spelling") : said ? SAID[state] : _("Nothing said yet"));
  setText(byId("speech"), sentence || said);
  byId("speech").classList.toggle("spelling", Boolean(sentence));
  byId("said").classList.toggle("unheard", Boolean(said) && !sentence && state === "unheard");
}

on("tick", ({ board, turns }) => {
  if (byId("talk-view").hidden) return;
  const byTurns = !board && Boolean(latest.state?.device?.by_turns);
  const [editing, asking] = [isEditing(), turns?.state === "asking"];
  for (const id of ["carer", "offer", "history"]) byId(id).hidden = editing;
  byId("talking").hidden = editing || asking || !board;
  byId("board-off").hidden = editing || asking || Boolean(board) || byTurns;
  byId("said").hidden = editing || asking || !(board || byTurns || turns?.said);
  if (board || turns) showSpeech(board ?? turns);
  setText(
    byId("scan-hint"),
    board && !asking ? hint(board) : byTurns ? turnsHint(turns) : "",
  );
  for (const id of KEYS) setUsable(byId(id), !latest.state?.device?.paused);
  if (byId("talking").hidden) return;
  showRows(board.rows);
  showScan(board.row, board.button, board.rows);
  byId("step").hidden = !board.step;
  const keys = board.step ? _("The space bar selects, and the right arrow moves on.") : _("The space bar selects.");
  setText(byId("keys-hint"), keys);
});

byId("board-on").addEventListener("click", async () => {
  if (await ask("turn_board_on")) byId("talk-view").querySelector("h1").focus();
});

fill(
  byId("pause-for"),
  PAUSES_MIN.map((n) => el("option", { value: n, selected: n === USUAL_PAUSE_MIN }, _("{n} min", { n }))),
);
byId("pause").addEventListener("click", () => ask("set_paused", { paused: true, for_s: 60 * byId("pause-for").value }));

const press = (step) => isUsable(byId("press")) && ask("press", { step });
for (const id of KEYS) byId(id).addEventListener("click", () => press(id === "step"));

// The space bar is the wearer's switch here, so it must not work a carer's button a second time.
for (const id of ["pause", "notices", "acknowledge", "wake"]) {
  byId(id).addEventListener("click", ({ target }) => {
    if (byId("talk-view").hidden || byId("talking").hidden || !target.closest("button")) return;
    byId("press").focus({ preventScroll: true });
  });
}

// A button takes the space bar as it is let go, which is too late for a scan.
function takeKey(event) {
  if (event.target.matches("select, summary, input, dialog *")) return;
  const step = event.key === "ArrowRight" && !event.altKey && !event.metaKey && !byId("step").hidden;
  const select = event.key === " " && !event.target.matches("button:not(#press, #step, #answer-press)");
  const isScanned = !byId("talking").hidden || (select && !byId("turns").hidden && !byId("answer-press").hidden);
  if (!(step || select) || byId("talk-view").hidden || !isScanned) return;
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat) press(step);
}

addEventListener("keydown", takeKey);
addEventListener("keyup", takeKey);

// The phrase board as the device scans it. The space bar stands in for the wearer's switch.

import { ask, on } from "../connection.js";
import { byId, el, fill, setText, whenChanged } from "../dom.js";
import { capital } from "../words.js";

function hint({ state, select, step }) {
  if (state === "asleep") return "The board is resting. Select to wake it.";
  if (step) return `“${capital(step)}” moves on, and “${select}” selects.`;
  return select ? `“${capital(select)}” selects a row, and then a phrase.` : "Select a row, and then a phrase.";
}

const showRows = whenChanged((rows) =>
  fill(
    byId("board"),
    rows.map(({ name, buttons }) =>
      el(
        "div",
        { class: "board-row" },
        el("span", { class: "row-name", dir: "auto" }, name !== buttons[0] && name !== buttons.join(", ") && name),
        el("ul", {}, buttons.map((label) => el("li", { dir: "auto" }, label))),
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
  // The page follows the scan, but is not pulled away from under a helper who is going through it by keyboard.
  if (!document.activeElement.matches("nav :focus-visible, #edit:focus-visible")) {
    lit?.scrollIntoView({ block: "nearest" });
  }
});

function showSpeech({ sentence, said }) {
  setText(byId("speech-kind"), sentence ? "Spelling" : said ? "Said" : "Nothing said yet");
  setText(byId("speech"), sentence || said);
  byId("speech").classList.toggle("spelling", Boolean(sentence));
}

on("tick", ({ board }) => {
  const editing = !byId("editor").hidden;
  byId("talking").hidden = editing || !board;
  byId("board-off").hidden = editing || Boolean(board);
  if (!board || editing || byId("talk-view").hidden) return;
  showRows(board.rows);
  showScan(board.row, board.button, board.rows);
  showSpeech(board);
  setText(byId("scan-hint"), hint(board));
  byId("step").hidden = !board.step;
  setText(byId("keys-hint"), `The space bar selects${board.step ? ", and the right arrow moves on" : ""}.`);
});

byId("board-on").addEventListener("click", async () => {
  const answer = await ask("get_board");
  if (answer && (await ask("save_board", { board: answer.result }))) byId("talk-view").querySelector("h1").focus();
});

byId("press").addEventListener("click", () => ask("press"));
byId("step").addEventListener("click", () => ask("press", { step: true }));

// A button takes the space bar as it is let go, which is too late for a scan.
function takeKey(event) {
  const step = event.key === "ArrowRight" && !event.altKey && !event.metaKey && !byId("step").hidden;
  const select = event.key === " " && !event.target.matches("button:not(#press, #step)");
  if (!(step || select) || byId("talk-view").hidden || byId("talking").hidden) return;
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat) ask("press", { step });
}

addEventListener("keydown", takeKey);
addEventListener("keyup", takeKey);

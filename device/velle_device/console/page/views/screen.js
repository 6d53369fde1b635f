// The wearer's screen: the one page that shows a flicker's targets, with what each stands for.

import { ask, latest, look, on } from "../connection.js";
import { byId, el, fill, setNote, setText, whenChanged } from "../dom.js";
import { DROPPED_FRAMES, Targets } from "../targets.js";
import { _, capital } from "../words.js";
import { answerWords, TOPICS } from "./turns.js";

// A turn that this page learns of later than this is left out, for its start was not shown.
const LATEST_S = 0.5;
// The tap that stops the flicker must not also press a button that has come up under the finger.
const SETTLE_MS = 600;

const dialog = byId("screen");
let wanted = false;
let claiming = false;
let stoppedMs = 0;
let begunS = null;
let spokenS = -1;
let wakeLock = null;

const targets = new Targets(byId("screen-targets"), (whole, finished) => {
  look("report_drawn", { go_s: begunS, whole });
  if (finished) setNote(byId("screen-warning"), whole ? "" : DROPPED_FRAMES);
});

const commands = () => latest.state?.device?.models.find(({ route }) => route === "flicker")?.commands ?? [];
const isMine = () => wanted && !document.hidden && latest.state?.screen === latest.hello?.page;
const badge = (command) => el("b", { class: "badge" }, commands().indexOf(command) + 1);

/** The wearer can't scroll, so the words shrink until all are in sight. */
function fit(list) {
  for (const rem of [1.8, 1.5, 1.25, 1.05, 0.9, 0.75, 0.6]) {
    list.style.setProperty("--choices", `${rem}rem`);
    if (list.scrollHeight <= list.clientHeight) return;
  }
}

/** Targets keep their places and choices keep theirs, so only the numbers change. A fixed stare then chooses nothing. */
const showTurn = whenChanged((sides, all) => {
  const isListed = sides.some(({ choices }) => choices.length);
  targets.set(all.map((command) => {
    const side = sides.find((one) => one.command === command);
    const below = side && el("p", { dir: "auto" }, isListed ? badge(command) : capital(side.meaning));
    return { command, shown: Boolean(side), below };
  }));
  const chips = ({ command, choices }) => choices.map((name) => el("li", { dir: "auto" }, badge(command), name));
  fit(fill(byId("screen-choices"), sides.flatMap(chips)));
});

async function claim() {
  claiming = true;
  const answer = await ask("be_screen", { on: true });
  claiming = false;
  return Boolean(answer);
}

function setWanted(on) {
  wanted = on;
  byId("screen-stopped").hidden = on;
  byId("screen-hint").hidden = !on;
}

async function start() {
  if (performance.now() < stoppedMs + SETTLE_MS || !(await claim())) return false;
  setWanted(true);
  if (!dialog.open) dialog.showModal();
  byId("screen-topic").focus();
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
  return true;
}

function stop() {
  if (!wanted) return;
  setWanted(false);
  stoppedMs = performance.now();
  showTurn([], []);
  setText(byId("screen-topic"), _("The flicker is stopped"));
  look("be_screen", { on: false });
  wakeLock?.release();
}

on("tick", ({ t, turns }) => {
  if (!isMine()) return;
  const turn = turns?.by_sight && turns.go_s !== null ? turns : null;
  if (turn?.go_s !== begunS) targets.stop();
  // Between two turns of a topic the choices stay, or the whole page would flash.
  if (turn || !turns?.by_sight || turns.state === "resting") showTurn(turn?.sides ?? [], commands(), turn?.go_s);
  if (turn && t >= turn.go_s && t <= turn.go_s + LATEST_S && turn.go_s !== begunS) {
    begunS = turn.go_s;
    targets.start(turn.stop_s - t + LATEST_S);
  }
  targets.keep();
});

on("tick", ({ board, turns }) => {
  if (!wanted) return;
  const { call, paused } = latest.state?.device ?? {};
  const topic = turns?.state === "waking" ? _("To begin, look at the light") : TOPICS[turns?.state];
  setText(byId("screen-topic"), call ? _("Calling for help") : topic ?? (paused ? _("Paused") : _("Resting")));
  const { sentence, said } = board ?? turns ?? {};
  const isLatest = turns?.answer && turns.answer.t > spokenS;
  setText(byId("screen-said"), sentence || (isLatest ? answerWords(turns.answer.text) : said) || "");
});

on("speech", ({ t }) => (spokenS = t));

on("state", ({ device, screen }) => {
  const isElsewhere = screen !== null && screen !== latest.hello.page;
  byId("screen-card").hidden = !commands().length;
  byId("be-screen").hidden = !device?.flicker_on;
  byId("to-flicker").hidden = Boolean(device?.flicker_on);
  setText(
    byId("screen-words"),
    !device?.flicker_on
      ? _("Flicker is off. Read the warning under Settings, and turn it on there.")
      : isElsewhere
      ? _("Another page is the wearer's screen.")
      : _("Open the console on the tablet that the wearer looks at, and press this button there."),
  );
  if (!wanted || claiming) return;
  if (isElsewhere || (device && !(device.flicker_on && commands().length))) stop();
  // The link or the device has come back, or the page is in sight again, and the wearer can't press a button.
  else if (device && screen === null && !document.hidden) claim();
  if (!isMine()) showTurn([], []);
});

on("lost", () => {
  showTurn([], []);
  if (wanted) setText(byId("screen-topic"), _("The connection is lost"));
});
on("refused", (refusal) => refusal && !wanted && dialog.close());

document.addEventListener("visibilitychange", async () => {
  if (!wanted) return;
  if (document.hidden) look("be_screen", { on: false });
  else wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
});
for (const type of ["pointerdown", "keydown"]) {
  addEventListener(type, (event) => {
    if (!wanted) return;
    event.preventDefault();
    stop();
  }, { capture: true });
}
dialog.addEventListener("close", stop);
for (const id of ["be-screen", "screen-start"]) byId(id).addEventListener("click", start);
byId("screen-ask").addEventListener("click", async () => (await start()) && ask("ask"));
byId("screen-close").addEventListener("click", () => performance.now() > stoppedMs + SETTLE_MS && dialog.close());

// Full-screen cues, for a calibration or a game. The console marks a cue only once this page has shown it.

import { ask, latest, look, on, tell } from "../connection.js";
import { byId, el, fill, icon, pill, setNote, setText, whenChanged } from "../dom.js";
import { setSound, soundCue, tone } from "../sound.js";
import { DROPPED_FRAMES, Targets } from "../targets.js";
import { _, capital, keyAndWord, minutes, named } from "../words.js";
import { signalWarning } from "./calibrate.js";
import { hasSignal } from "./condition.js";
import { evidenceBars, scoreTiles } from "./evidence.js";

const ICONS = new Map([
  ["left", "left"],
  ["right", "right"],
  ["clench", "switch"],
  ["select", "switch"],
  ["long-blink", "blink"],
  ["eyebrow", "up"],
  ["rest", "rest"],
]);

const dialog = byId("stage");
const showEvidence = evidenceBars(byId("stage-evidence"));
const steer = (control) => ask("steer", { control });
let showing = null;
let wakeLock = null;

// Longer than any trial, which the next cue ends.
const LONGEST_FLICKER_S = 7;
let warning = "";
let pausedByHand = false;

// A trial that was not drawn whole would teach the wrong thing.
const targets = new Targets(byId("stage-targets"), (whole, finished) => {
  warning = finished && !whole ? DROPPED_FRAMES : "";
  if (warning && latest.state.stage.kind === "calibration") steer("redo");
  if (!whole && showing) steer("pause");
});

const isTrial = (label) => Boolean(label) && label !== "rest";

/** However a trial ends, a wearer who is not looking must hear that it has. */
function endTrial() {
  if (isTrial(showing?.label)) tone("stop");
}

function showCue({ serial, label, n_done }, flickering) {
  endTrial();
  targets.stop(label === "rest");
  const isLook = flickering.includes(label);
  byId("stage-targets").hidden = !flickering.length || label === null;
  byId("cue").classList.toggle("below", !byId("stage-targets").hidden);
  targets.set(flickering.map((command) => ({ command, shown: true, ringed: command === label })));
  const hint = label === null
    ? _("Take your time.")
    : label === "rest"
    ? !n_done && _("Sit still. The first cue is coming.")
    : capital(keyAndWord(label)[0]);
  byId("cue").dataset.kind = isTrial(label) ? "trial" : "rest";
  fill(
    byId("cue"),
    byId("stage-targets").hidden && icon(label === null ? "pause" : ICONS.get(label) ?? "talk"),
    el(
      "p",
      { id: "cue-word", dir: "auto" },
      label === null ? _("Paused") : isLook ? "" : capital(named(keyAndWord(label)[1])),
    ),
    el("p", { id: "cue-hint", class: "quiet" }, hint),
  );
  setText(byId("stage-pause"), label === null ? _("Resume") : _("Pause"));
  if (label === null) return;
  // This runs as the frame is drawn, and never in a tab that is out of sight.
  requestAnimationFrame(() => {
    look("shown", { serial });
    if (isLook && showing?.serial === serial) targets.start(LONGEST_FLICKER_S);
    else if (isTrial(label)) soundCue(keyAndWord(label)[1]);
  });
}

const showScore = whenChanged((score, label) => {
  fill(byId("stage-score"), scoreTiles(score));
  if (!isTrial(label)) return;
  const right = score.answer === label;
  fill(
    byId("cue-hint"),
    score.answer &&
      pill(right ? "good" : "off", right ? _("Hit") : _("That was {label}", { label: named(score.answer) })),
  );
});

async function keepAwake() {
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
}

function close() {
  endTrial();
  showing = null;
  targets.stop(false);
  dialog.close();
  wakeLock?.release();
}

/** The page that began a run may be out of reach, or its battery flat. */
function showElsewhere(stage) {
  byId("elsewhere-run").hidden = !stage?.cue || stage.page === latest.hello.page;
  if (byId("elsewhere-run").hidden) return;
  const done = { n: stage.cue.n_done, total: stage.cue.n_trials };
  setText(byId("elsewhere-words"), _("Another page is showing cues: {n} of {total} done.", done));
}

on("state", (state) => {
  const { stage } = state;
  showElsewhere(stage);
  if (!stage?.cue || stage.page !== latest.hello.page) {
    if (!showing) return;
    close();
    return stage?.cue || tell("ended", stage);
  }
  if (!dialog.open) {
    dialog.showModal();
    keepAwake();
  }
  if (stage.cue.serial !== showing?.serial) showCue(stage.cue, stage.targets);
  if (!state.device?.flicker_on) targets.stop(false);
  showing = stage.cue;
  const { n_done, n_trials, left_s, label } = showing;
  Object.assign(byId("stage-progress"), { max: n_trials, value: n_done });
  setText(byId("stage-count"), _("{n} of {total} done", { n: n_done, total: n_trials }));
  setText(byId("stage-left"), capital(_("{time} left", { time: minutes(left_s) })));
  setNote(byId("stage-warning"), signalWarning(state) || warning);
  byId("stage-game").hidden = stage.kind !== "game";
  byId("stage-redo").hidden = stage.kind === "game";
  if (label !== null && !hasSignal(state.device)) steer("pause");
  if (stage.score) showScore(stage.score, label);
});

on("tick", ({ evidence }) => {
  if (!showing) return;
  showEvidence(evidence);
  targets.keep();
});
for (const type of ["pointerdown", "keydown"]) {
  addEventListener(type, (event) => {
    if (event instanceof KeyboardEvent && event.repeat) return;
    pausedByHand = Boolean(showing) && !byId("stage-targets").hidden;
    if (pausedByHand) targets.isFlickering ? targets.stop(false) : steer("pause");
  }, { capture: true });
}

on("lost", () => {
  byId("elsewhere-run").hidden = true;
  if (showing && latest.state.stage.kind === "calibration") {
    tell("refused", _("The calibration ended with the connection. Its finished trials are kept."));
  }
  close();
});

byId("stage-pause").addEventListener("click", () => {
  // The touch that has just stopped a flicker must not start it again.
  if (!pausedByHand) steer(showing.label === null ? "resume" : "pause");
  pausedByHand = false;
});
byId("finish-elsewhere").addEventListener("click", () => steer("stop"));
byId("take-over").addEventListener("click", () => {
  setSound(byId("sound").checked);
  ask("take_over");
});
byId("stage-redo").addEventListener("click", () => steer("redo"));
byId("stage-stop").addEventListener("click", () => steer("stop"));
dialog.addEventListener("cancel", (event) => {
  event.preventDefault();
  steer(showing.label === null ? "stop" : "pause");
});
document.addEventListener("visibilitychange", () => showing && (document.hidden ? steer("pause") : keepAwake()));

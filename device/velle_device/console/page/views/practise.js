// Live evidence, the game and the sensitivity.

import { ask, on } from "../connection.js";
import { byId, fill, setText, whenChanged } from "../dom.js";
import { setSound } from "../sound.js";
import { _, named, percent } from "../words.js";
import { evidenceBars, scoreTiles } from "./evidence.js";

const COMMAND_SHOWN_MS = 3000;

const showEvidence = evidenceBars(byId("evidence"));
// The slider holds the logarithm, so that halving and doubling are equally far from the middle.
const slider = byId("sensitivity");
let forget;

function describeSensitivity() {
  const text = Number(slider.value) === 0 ? _("As trained") : percent(2 ** slider.value);
  setText(byId("sensitivity-text"), text);
  slider.setAttribute("aria-valuetext", text);
}

const showSensitivity = whenChanged((sensitivity) => {
  slider.value = Math.log2(sensitivity);
  describeSensitivity();
});

const showResult = whenChanged((score) => {
  byId("result").hidden = false;
  fill(byId("result"), scoreTiles(score));
  setText(byId("play"), _("Play again"));
});

on("state", ({ device, stage }) => {
  if (!device) return;
  byId("practice").hidden = !device.models.length;
  byId("no-model").hidden = device.models.length > 0;
  showSensitivity(device.sensitivity);
  if (stage?.score && !stage.cue) showResult(stage.score);
});

on("tick", ({ evidence }) => byId("practise-view").hidden || showEvidence(evidence));

on("command", ({ label }) => {
  fill(byId("last-command"), _("Command: {label}", { label: named(label) }));
  clearTimeout(forget);
  forget = setTimeout(() => fill(byId("last-command")), COMMAND_SHOWN_MS);
});

slider.addEventListener("input", describeSensitivity);
slider.addEventListener("change", () => ask("set_sensitivity", { sensitivity: 2 ** slider.value }));
byId("play").addEventListener("click", () => {
  setSound(byId("sound").checked);
  ask("play");
});

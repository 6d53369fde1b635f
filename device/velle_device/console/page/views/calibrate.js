// Chooses a calibration's task and length, and starts it.

import { begin, latest, on, tell } from "../connection.js";
import { byId, setNote, setText } from "../dom.js";
import { setSound } from "../sound.js";
import { _, listed, minutes } from "../words.js";
import { hasSignal } from "./condition.js";

const form = byId("plan");
// The rest with which every calibration opens.
const OPENING_S = 12;

function plan(length) {
  const task = form.elements.task.value;
  const { labels, n_each, trial_s, rest_s, instruction } = latest.hello.tasks[task];
  const field = { words: "words", alphabet: "new-words" }[task];
  const words = field ? byId(field).value.split(",").map((word) => word.trim()).filter(Boolean) : labels;
  const nEach = Math.round((task === "alphabet" && words.length ? latest.hello.replacement_trials : n_each) * length);
  const nTrials = nEach * (task === "alphabet" && !words.length ? labels : words).length;
  const seconds = OPENING_S + nTrials * (trial_s + (rest_s[0] + rest_s[1]) / 2);
  return { task, words, nEach, nTrials, seconds, instruction };
}

function describe() {
  if (!latest.hello) return;
  for (const choice of form.elements.share) {
    const { nTrials, seconds } = plan(choice.value);
    setText(choice.labels[0].querySelector(".quiet"), _("{n} cues, {time}", { n: nTrials, time: minutes(seconds) }));
  }
  byId("words-field").hidden = form.elements.task.value !== "words";
  byId("new-words-field").hidden = form.elements.task.value !== "alphabet";
  setText(byId("instruction"), _(plan(1).instruction));
}

/** What would spoil a trial now, or nothing. */
export function signalWarning({ device, contacts }) {
  if (!hasSignal(device)) return _("There is no signal from the EEG board.");
  const names = contacts.filter(({ grade }) => grade !== "good").map(({ name }) => name);
  if (names.length > 3) return _("Check {n} electrodes.", { n: names.length });
  return names.length ? _("Check {names}.", { names: listed(names) }) : "";
}

form.addEventListener("input", describe);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!hasSignal(latest.state?.device)) {
    return tell("refused", _("A calibration needs a signal. Connect the board first."));
  }
  const { task, words, nEach } = plan(form.elements.share.value);
  setSound(byId("sound").checked);
  begin("calibrate", { task, words, n_each: nEach });
});

byId("words").value = _("yes, no");
on("hello", describe);
on("state", (state) => setNote(byId("plan-warning"), signalWarning(state)));
byId("stay-awake").hidden = "wakeLock" in navigator;

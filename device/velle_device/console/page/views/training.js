// The one button that trains, gives the verdict and installs.

import { ask, begin, on } from "../connection.js";
import { byId, el, fill, forDevelopers, isUsable, note, setUsable, whenChanged } from "../dom.js";
import { explain } from "../refusals.js";
import { _, percent } from "../words.js";
import { isRunning, verdictLines } from "./models.js";
import { chosen } from "./recordings.js";

const KEEP = {
  new: _("The new model is better than the old one."),
  old: _("The old model is better than the new one."),
  either: _("The new model and the old one are about as good."),
  unsure: _("It is too early to tell which model is better. Record more, and train again."),
};
const OBSTACLES = {
  electrodes: _("The old model can't be tested on this recording: one of its electrodes is missing."),
  rate: _("The old model can't be tested on this recording: it needs a faster board."),
  commands: _("The old model has other commands, so the two can't be compared."),
  seen: _("The old model has learned these recordings already. To compare the two, make a new recording."),
};

/** The new model against the one that was in use, in a carer's words, with the trainer's own below. */
function comparison(retraining) {
  if (!retraining) return null;
  const { keep, obstacle, verdict, n_trials, old_accuracy, new_accuracy } = retraining;
  const figures = { n: n_trials, new: percent(new_accuracy), old: percent(old_accuracy) };
  return note(
    keep === "new" ? "good" : "unknown",
    el("b", {}, OBSTACLES[obstacle] ?? KEEP[keep]),
    !obstacle &&
      el("span", {}, _("On the same {n} tries, the new model got {new} right and the old one {old}.", figures)),
    forDevelopers(verdict),
  );
}

const STAGES = {
  training: () => [
    note("unknown", el("b", {}, _("Training…")), _("It may take a few minutes. You can leave this page.")),
  ],
  installed: ({ rating, retraining }) => [
    note("good", el("b", {}, _("The new model is installed")), verdictLines(rating)),
    comparison(retraining),
    el("div", { class: "row" }, el("a", { class: "button main", href: "#practise" }, _("Next: practise"))),
  ],
  idle: () => [note("unknown", _("The model that was trained last is not running. Look under Models."))],
  held: ({ rating, retraining }) => [
    note("poor", el("b", {}, _("The new model was not installed")), verdictLines(rating)),
    comparison(retraining),
    el("div", { class: "row" }, el("button", { click: () => ask("install_anyway") }, _("Install it anyway"))),
  ],
  failed: ({ message, reason }) => {
    const { text, detail } = explain({ error: message, reason }, "train");
    return [note("off", el("b", {}, _("Training did not work")), el("span", {}, text), forDevelopers(detail))];
  },
};

const show = whenChanged((training) => {
  fill(byId("training"), training && STAGES[training.stage](training));
  byId("train").classList.toggle("main", training?.stage !== "installed");
  setUsable(byId("train"), training?.stage !== "training");
});

on(
  "state",
  ({ training }) =>
    show(training?.stage === "installed" && !isRunning(training.checksum) ? { stage: "idle" } : training),
);
byId("train").addEventListener("click", ({ target }) => {
  if (isUsable(target)) begin("train", { files: chosen().map(({ file }) => file) });
});

// The one button that trains, gives the verdict and installs.

import { ask, on } from "../connection.js";
import { byId, el, fill, isUsable, note, plainly, setUsable, whenChanged } from "../dom.js";
import { _ } from "../words.js";
import { verdictLines } from "./models.js";
import { chosen } from "./recordings.js";

const STAGES = {
  training: () => [
    note("unknown", el("b", {}, _("Training…")), _("It may take a few minutes. You can leave this page.")),
  ],
  installed: ({ rating }) => [
    note("good", el("b", {}, _("The new model is installed")), verdictLines(rating)),
    el("div", { class: "row" }, el("a", { class: "button main", href: "#practise" }, _("Next: practise"))),
  ],
  held: ({ rating }) => [
    note("poor", el("b", {}, _("The new model was not installed")), verdictLines(rating)),
    el("div", { class: "row" }, el("button", { click: () => ask("install_anyway") }, _("Install it anyway"))),
  ],
  failed: ({ message }) => [note("off", el("b", {}, _("Training did not work")), plainly(message))],
};

const show = whenChanged((training) => {
  fill(byId("training"), training && STAGES[training.stage](training));
  byId("train").classList.toggle("main", training?.stage !== "installed");
  setUsable(byId("train"), training?.stage !== "training");
});

on("state", ({ training }) => show(training));
byId("train").addEventListener("click", ({ target }) => {
  if (isUsable(target)) ask("train", { files: chosen().map(({ file }) => file) });
});

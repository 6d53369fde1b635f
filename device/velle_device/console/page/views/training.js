// The one button that trains, gives the verdict and installs.

import { ask, on } from "../connection.js";
import { byId, el, fill, note, whenChanged } from "../dom.js";
import { chosen } from "./recordings.js";

const STAGES = {
  training: () => [note("unknown", el("b", {}, "Training…"), "It may take a few minutes. You can leave this page.")],
  installed: (verdict) => [
    note("good", el("b", {}, "The new model is installed"), verdict),
    el("div", { class: "row" }, el("a", { class: "button main", href: "#practise" }, "Next: practise")),
  ],
  held: (verdict) => [
    note("poor", el("b", {}, "The new model was not installed"), verdict),
    el("div", { class: "row" }, el("button", { click: () => ask("install_anyway") }, "Install it anyway")),
  ],
  failed: (reason) => [note("off", el("b", {}, "Training did not work"), reason)],
};

const show = whenChanged((training) => {
  fill(byId("training"), training && STAGES[training.stage](training.message));
  byId("train").classList.toggle("main", training?.stage !== "installed");
  byId("train").setAttribute("aria-disabled", training?.stage === "training");
});

on("state", ({ training }) => show(training));
byId("train").addEventListener("click", ({ target }) => {
  if (target.getAttribute("aria-disabled") !== "true") ask("train", { files: chosen().map(({ file }) => file) });
});

// Live evidence, the game and the sensitivity.

import { ask, begin, latest, on } from "../connection.js";
import { byId, el, fill, note, setText, whenChanged } from "../dom.js";
import { setSound } from "../sound.js";
import { _, capital, commandNames, listed, named, percent } from "../words.js";
import { evidenceBars, scoreTiles } from "./evidence.js";

const COMMAND_SHOWN_MS = 3000;
const MOST_NAMED = 4;

const showEvidence = evidenceBars(byId("evidence"));
let forget;
let sliders = [];

/** It holds the logarithm, so that halving and doubling are equally far from the middle. */
function sensitivitySlider({ checksum, commands, route }, index) {
  const suffix = index ? `-${index}` : "";
  const name = capital(listed(commandNames({ commands, route }).slice(0, MOST_NAMED)));
  const figure = el("b", { id: `sensitivity-text${suffix}` });
  const range = { type: "range", min: -1, max: 1, step: 0.1, "aria-label": `${_("Sensitivity")}: ${name}` };
  const input = el("input", { id: `sensitivity${suffix}`, ...range });
  const adapted = el("p", { class: "small" });
  let nPending = 0;
  let dragged = false;
  function describe() {
    setText(figure, Number(input.value) === 0 ? _("As trained") : percent(2 ** input.value));
    input.setAttribute("aria-valuetext", figure.textContent);
  }
  function follow() {
    const model = latest.state.device?.models.find((each) => each.checksum === checksum);
    if (!model || dragged || nPending) return;
    input.value = Math.log2(model.sensitivity);
    const eased = { share: percent(model.eased_by) };
    setText(
      adapted,
      model.eased_by > model.sensitivity + 0.01
        ? _("Velle has raised it to {share}, to keep up with the wearer.", eased)
        : "",
    );
    describe();
  }
  input.addEventListener("input", () => {
    dragged = true;
    describe();
  });
  // A drag that ends where it began is no change.
  for (const type of ["pointerup", "pointercancel", "blur"]) input.addEventListener(type, () => (dragged = false));
  input.addEventListener("change", async () => {
    [dragged, nPending] = [false, nPending + 1];
    await ask("set_sensitivity", { sensitivity: 2 ** input.value, model: checksum });
    nPending--;
    follow();
  });
  const ends = el(
    "div",
    { class: "row apart quiet small" },
    el("span", {}, _("Fewer mistakes")),
    el("span", {}, _("Less effort")),
  );
  return {
    follow,
    node: el(
      "div",
      {},
      el("div", { class: "row apart" }, el("span", { dir: "auto" }, name), figure),
      input,
      ends,
      adapted,
    ),
  };
}

const showSliders = whenChanged((models) => {
  sliders = models.map(sensitivitySlider);
  fill(byId("sensitivities"), sliders.map(({ node }) => node));
});

const showResult = whenChanged((score, ended) => {
  byId("result").hidden = !score;
  setText(byId("play"), score ? _("Play again") : _("Play"));
  const done = { n: ended?.n_done, total: ended?.n_trials };
  const cutOff = done.n < done.total && note("poor", _("The game was cut off after {n} of {total} cues.", done));
  fill(byId("result"), score && [cutOff, scoreTiles(score)]);
});

const tuning = (models) => models.map(({ checksum, sensitivity }) => [checksum, sensitivity]).join();

on("state", ({ device, stage }) => {
  if (!device) return;
  byId("practice").hidden = !device.models.length;
  byId("no-model").hidden = device.models.length > 0;
  showSliders(device.models.map(({ checksum, commands, route }) => ({ checksum, commands, route })));
  for (const { follow } of sliders) follow();
  // A score is of the models and the sensitivities that the game was played with.
  const holds = stage?.score && !stage.cue && tuning(stage.models) === tuning(device.models);
  showResult(...(holds ? [stage.score, stage.ended] : []));
});

on("tick", ({ evidence }) => byId("practise-view").hidden || showEvidence(evidence));

on("command", ({ label }) => {
  fill(byId("last-command"), _("Command: {label}", { label: named(label) }));
  clearTimeout(forget);
  forget = setTimeout(() => fill(byId("last-command")), COMMAND_SHOWN_MS);
});

byId("play").addEventListener("click", () => {
  setSound(byId("sound").checked);
  begin("play");
});

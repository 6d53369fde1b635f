// The installed models with their scores; the built-in ones; upload, roll back and remove.

import { ask, latest, on, upload } from "../connection.js";
import { byId, chooseFile, el, fill, forDevelopers, pill, setNote, whenChanged } from "../dom.js";
import { _, capital, listed, named, percent, when } from "../words.js";

const VERDICTS = {
  good: _("This model beats chance."),
  weak: _("This model beats chance, but will often be wrong. More recordings and practice may help."),
  likely: _("This model probably beats chance, but there were too few tries to be sure. Record more."),
  few: _("There were too few tries to tell whether this model works. Check the electrodes and record more."),
  chance: _("This model is no better than chance. Check the electrodes and record more, or try the jaw switch."),
};
const BUILT_IN = new Map([["builtin:switch", _("Built-in jaw switch")], [
  "builtin:hands",
  _("Built-in imagined movement"),
]]);

const report = (text) => setNote(byId("models-news"), text);
const title = (name) => BUILT_IN.get(name) ?? name;

/** The trainer's verdict in a carer's words, with its own below. */
export function verdictLines({ grade, scores: { accuracy, n_trials, chance, verdict, confused = [] } }) {
  const figures = { right: percent(accuracy), n: n_trials, chance: percent(chance) };
  return [
    el("span", {}, VERDICTS[grade]),
    el("span", { class: "quiet small" }, _("Single tries: {right} right of {n}. Guessing gets {chance}.", figures)),
    confused.length > 0 &&
    el(
      "span",
      {},
      _("These words get confused: {pairs}. Replace one of each pair, and record the new word.", {
        pairs: confused.map((pair) => pair.join(" / ")).join(", "),
      }),
    ),
    verdict && forDevelopers(el("p", { class: "small", lang: "en" }, verdict)),
  ];
}

function scoreLines({ name, rating }) {
  if (BUILT_IN.has(name)) {
    return el("p", { class: "quiet" }, _("It was not made from this wearer. The game shows how well it fits."));
  }
  return rating
    ? el("div", { class: "lines" }, verdictLines(rating))
    : el("p", { class: "quiet" }, _("It has no score."));
}

async function change(type, fields, describe) {
  const answer = await ask(type, fields);
  await refresh();
  if (answer) report(describe({ name: title(answer.result.name) }));
  byId("models-view").querySelector("h1").focus();
}

function buttons({ name, slot }, earlier) {
  const rollBack = () => {
    const names = { earlier: title(earlier.name), name: title(name) };
    if (!confirm(_("Go back to {earlier}? {name} will be removed from the device.", names))) return;
    change("roll_back", { slot }, (model) => _("{name} is in use again.", model));
  };
  const remove = () => {
    const question = _("Remove {name}, and the earlier models of its kind? The wearer loses its commands.", {
      name: title(name),
    });
    if (confirm(question)) change("remove_model", { slot }, (model) => _("{name} was removed.", model));
  };
  return el(
    "div",
    { class: "row" },
    earlier && el("button", { click: rollBack }, _("Roll back to the one before")),
    el("button", { click: remove }, _("Remove")),
  );
}

function card(model, index, models) {
  const { name, date, slot, classes, current, damaged } = model;
  const earlier = models.slice(index + 1).find((other) => other.slot === slot && !other.damaged);
  const commands = capital(listed(classes.filter((label) => label !== "rest").map(named)));
  const state = current ? pill("good", _("In use")) : el("span", { class: "tag" }, _("Earlier"));
  return el(
    "li",
    { class: "card" },
    el(
      "div",
      {},
      el("div", { class: "row apart" }, el("h2", {}, commands), damaged ? pill("off", _("Damaged")) : state),
      el("p", { class: "quiet small" }, el("bdi", {}, title(name)), ` · ${when(date)}`),
    ),
    scoreLines(model),
    current && buttons(model, earlier),
  );
}

const show = whenChanged((models) => {
  const none = el(
    "li",
    { class: "card" },
    el("h2", {}, _("No model is installed")),
    el("p", { class: "quiet" }, _("Use a built-in one, or calibrate and train to make the wearer's own.")),
  );
  fill(byId("models"), models.length ? models.map(card) : none);
});

async function refresh() {
  if (byId("models-view").hidden) return;
  const answer = await ask("list_models");
  if (answer) show(answer.result);
}

const installed = (model) => _("{name} is installed and in use.", model);
const refreshAfter = whenChanged(refresh);

on("hello", refresh);
on("view", () => {
  report("");
  refresh();
});
on("state", ({ device, training }) => refreshAfter(device?.models, training));
for (const model of ["switch", "hands"]) {
  byId(`use-${model}`).addEventListener("click", () => change("use_builtin", { model }, installed));
}
byId("choose-model").addEventListener("click", () =>
  chooseFile(async (file) => {
    report("");
    const done = await upload("models", file, latest.hello?.most_bytes.models);
    await refresh();
    if (done) report(installed(file));
  }));

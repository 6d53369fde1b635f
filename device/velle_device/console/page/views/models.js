// The installed models with their scores; the built-in ones; upload, roll back and remove.

import { ask, latest, look, on, onStored, until, upload } from "../connection.js";
import { byId, chooseFile, el, fill, forDevelopers, pill, whenChanged } from "../dom.js";
import { setVerdict } from "../verdicts.js";
import { _, capital, commandNames, listed, percent, when } from "../words.js";

const VERDICTS = {
  good: _("This model beats chance."),
  weak: _("This model beats chance, but will often be wrong. More recordings and practice may help."),
  likely: _("This model probably beats chance, but there were too few tries to be sure. Record more."),
  few: _("There were too few tries to tell whether this model works. Check the electrodes and record more."),
  chance: _("This model is no better than chance. Check the electrodes and record more, or try the jaw switch."),
};
const NOTICE_S = 1.5;
const BUILT_IN = new Map([
  ["builtin:switch", _("Built-in jaw switch")],
  ["builtin:blink", _("Built-in eyelid switch")],
  ["builtin:flicker", _("Built-in flicker")],
  ["builtin:hands", _("Built-in imagined movement")],
]);

const report = (text = "", grade = "good") =>
  setVerdict(byId("models-news"), text, {
    grade,
    judged: ({ versions, device }) => [versions.models, checksums(device)],
  });
const checksums = (device) => device?.models.map(({ checksum }) => checksum);
/** Only the device knows that. A model may be installed and not fit the board, or flags may name another. */
export const isRunning = (checksum) => Boolean(checksums(latest.state?.device)?.includes(checksum));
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
    forDevelopers(verdict),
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

/** The device looks for new models each second. `describe` is for one that it has then taken, or let go. */
async function reportChange({ file, name }, describe) {
  const checksum = (await refresh())?.find((model) => model.file === file)?.checksum;
  const [running, since] = [checksum !== undefined, latest.state.device?.t];
  await until(({ device }) => !device || (running ? isRunning(checksum) : device.t > since + NOTICE_S), NOTICE_S * 4);
  if (!running || isRunning(checksum)) return report(describe({ name: title(name) }));
  report(_("{name} is installed, but it is not running.", { name: title(name) }), "poor");
}

async function change(type, fields, describe) {
  report();
  const answer = await ask(type, fields);
  byId("models-view").querySelector("h1").focus();
  if (answer) await reportChange(answer.result, describe);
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
  const commands = capital(
    listed(commandNames({
      commands: classes.filter((label) => label !== "rest"),
      route: slot === "eyelid" ? slot : "jaw",
    })),
  );
  const idle = current ? pill("poor", _("Not running")) : el("span", { class: "tag" }, _("Earlier"));
  const state = model.running ? pill("good", _("In use")) : idle;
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

let installedModels = null;

/** Of two that share their network, the newer one runs. */
function draw() {
  const runs = (model, at, all) =>
    isRunning(model.checksum) && all.findIndex(({ checksum }) => checksum === model.checksum) === at;
  if (installedModels) show(installedModels.map((...args) => ({ ...args[0], running: runs(...args) })));
}

async function refresh() {
  if (byId("models-view").hidden) return null;
  installedModels = (await look("list_models"))?.result ?? installedModels;
  draw();
  return installedModels;
}

const installed = (model) => _("{name} is installed and in use.", model);

onStored("models", refresh);
on("view", () => {
  report();
  refresh();
});
on("state", draw);
for (const model of ["switch", "blink", "flicker", "hands"]) {
  byId(`use-${model}`).addEventListener("click", () => change("use_builtin", { model }, installed));
}
byId("choose-model").addEventListener("click", () =>
  chooseFile(async (file) => {
    report();
    const answer = await upload("models", file);
    if (answer) await reportChange(answer.result, installed);
  }));

// The installed models with their scores; upload and roll back.

import { ask, latest, on, tell } from "../connection.js";
import { byId, el, fill, pill, setNote, whenChanged } from "../dom.js";
import { capital, count, listed, percent, when } from "../words.js";

const report = (text) => setNote(byId("models-news"), text);

function scoreLines(scores) {
  if (!scores) return el("p", { class: "quiet" }, "It has no score.");
  const { accuracy, n_trials, chance, verdict } = scores;
  return el(
    "div",
    { class: "model-score" },
    el(
      "p",
      { class: "lines" },
      el("b", {}, percent(accuracy)),
      el("span", { class: "quiet small" }, `chance ${percent(chance)}`),
    ),
    el("p", {}, verdict || count(n_trials, "trial")),
  );
}

function rollBackButton(model, earlier) {
  const click = async () => {
    if (!confirm(`Go back to ${earlier.name}? ${model.name} will be removed from the device.`)) return;
    const answer = await ask("roll_back", { slot: model.slot });
    await refresh();
    if (answer) report(`${answer.result.name} is in use again.`);
    byId("models-view").querySelector("h1").focus();
  };
  return el("div", { class: "row" }, el("button", { click }, "Roll back to the one before"));
}

function card(model, index, models) {
  const { name, date, slot, classes, scores, current, damaged } = model;
  const earlier = current && models.slice(index + 1).find((other) => other.slot === slot && !other.damaged);
  const commands = capital(listed(classes.filter((label) => label !== "rest")));
  return el(
    "li",
    { class: "card" },
    el(
      "div",
      {},
      el(
        "div",
        { class: "row apart" },
        el("h2", {}, commands),
        damaged ? pill("off", "Damaged") : current ? pill("good", "In use") : el("span", { class: "tag" }, "Earlier"),
      ),
      el("p", { class: "quiet small" }, el("bdi", {}, name), ` · installed ${when(date)}`),
    ),
    scoreLines(scores),
    earlier && rollBackButton(model, earlier),
  );
}

const show = whenChanged((models) => {
  const none = el(
    "li",
    { class: "card" },
    el("h2", {}, "No model is installed"),
    el("p", { class: "quiet" }, "Calibrate and train to make one."),
    el("div", { class: "row" }, el("a", { class: "button main", href: "#calibrate" }, "Calibrate")),
  );
  fill(byId("models"), models.length ? models.map(card) : none);
});

async function refresh() {
  if (byId("models-view").hidden) return;
  const answer = await ask("list_models");
  if (answer) show(answer.result);
}

async function upload(file) {
  report("");
  tell("refused", "");
  const most = latest.hello?.most_model_bytes;
  if (file.size > most) return tell("refused", `${file.name} is over ${most / 1e6} MB, so it is no Velle model.`);
  try {
    const response = await fetch(`models?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
    const text = await response.text();
    await refresh();
    if (response.ok) report(text);
    else tell("refused", text);
  } catch {
    tell("refused", `${file.name} could not be sent. Check the connection, and try again.`);
  }
}

const refreshAfter = whenChanged(refresh);

on("hello", refresh);
on("view", () => {
  report("");
  refresh();
});
on("state", ({ device, training }) => refreshAfter(device?.models, training));
byId("choose-model").addEventListener("click", () => byId("model-file").click());
byId("model-file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await upload(target.files[0]);
  target.value = "";
});

// Talking by turns: the two sides, when to start and stop, the evidence so far, and the answer to a question.

import { ask, latest, on } from "../connection.js";
import { byId, el, fill, icon, isUsable, setText, setUsable, whenChanged } from "../dom.js";
import { _, capital, named, percent } from "../words.js";
import { isEditing } from "./talk.js";

export const TOPICS = {
  waking: _("Waking up"),
  choosing: _("Choosing a phrase"),
  spelling: _("Spelling"),
  asking: _("Answering"),
  confirming: _("Confirming"),
};
const ANSWERS = new Map([["yes", _("Yes")], ["no", _("No")], ["none of these", _("None of these")]]);
// An older answer might be taken for that of a question which was put since.
const ANSWER_SHOWN_S = 60;

export const answerWords = (text) => (text ? ANSWERS.get(text) ?? capital(text) : _("Couldn't tell"));

let awake = false;
// On a phone the turns begin below the fold, so the page goes to them once after Ask or Wake.
let pressed = false;

/** What the wearer is to do now: a name for the style sheet, the words, and how much of the turn has passed. */
function phase({ state, go_s, stop_s, by_switch, by_mouth, by_sight }, t, deviceState) {
  if (deviceState === "paused") return ["rest", _("Paused"), 0];
  if (state === "resting") return ["rest", _("Resting"), 0];
  if (by_switch && go_s === null) return ["go", _("Select the answer when it comes"), 0];
  // With a countdown the wearer would press ahead of the cue, which counts against them.
  if (by_switch) return t < go_s ? ["ready", _("Wait for the cue"), 0] : ["go", _("Confirm now"), 0];
  if (deviceState !== "listening") return ["rest", _("Waiting for a good signal"), 0];
  if (go_s === null || t >= stop_s) return ["stop", _("Stop, and relax"), 1];
  if (t < go_s) return ["ready", _("Get ready: {n}", { n: Math.ceil(go_s - t) }), 0];
  return [
    "go",
    by_sight ? _("Look at it now") : by_mouth || state === "confirming" ? _("Mouth it now") : _("Imagine it now"),
    (t - go_s) / (stop_s - go_s),
  ];
}

const showSides = whenChanged((sides, byHand) =>
  fill(
    byId("sides"),
    sides.map(({ command, meaning, choices }) =>
      el(
        "div",
        { class: meaning ? "side" : "side unused" },
        byHand && el(
          "span",
          { class: "row" },
          (command === "left" || command === "right") && icon(command),
          capital(named(command)),
        ),
        el("b", { dir: "auto" }, meaning),
        sides.length === 1 && choices.length > 0 &&
          el("span", { class: "quiet small", dir: "auto" }, choices.join(" · ")),
      )
    ),
  )
);

function showEvidence({ progress, leaders, by_switch }) {
  byId("turn-evidence").hidden = byId("turn-clock").hidden = by_switch;
  byId("turn-progress").value = progress;
  setText(byId("turn-share"), percent(progress));
  const likeliest = leaders.map(([label, share]) => `${label} ${percent(share)}`).join(" · ");
  setText(byId("leaders"), likeliest && _("Not said yet. Likeliest so far: {choices}", { choices: likeliest }));
}

/** A switch's confidence is in the clench, and says nothing of whether it came at the right moment. */
const showAnswer = whenChanged((answer, bySwitch) => {
  if (!answer) return fill(byId("answer"));
  const { text, confidence } = answer;
  // Rounding must not make the device look certain.
  const sure = !bySwitch && _("{share} sure", { share: percent(Math.min(confidence, 0.99)) });
  fill(
    byId("answer"),
    el(
      "div",
      { class: "card answer" },
      el("span", { class: "quiet small" }, _("Answer")),
      el(
        "p",
        { class: "row apart" },
        el("b", {}, answerWords(text)),
        text && sure,
      ),
      el(
        "p",
        { class: "quiet small" },
        text
          ? _("If it matters, ask again the other way round. Never take an answer as consent.")
          : _("That is no answer. Let the wearer rest, and ask again."),
      ),
    ),
  );
  byId("answer").scrollIntoView({ block: "nearest" });
});

on("tick", ({ t, state, turns }) => {
  if (byId("talk-view").hidden) return;
  const byTurns = Boolean(turns && latest.state?.device?.by_turns);
  const busy = Boolean(turns) && turns.state !== "resting";
  const answer = turns?.answer && t - turns.answer.t < ANSWER_SHOWN_S && turns.state !== "asking" && turns.answer;
  if (turns?.state !== "asking") awake = busy && turns.state !== "waking";
  const paused = Boolean(latest.state?.device?.paused);
  setUsable(byId("ask"), Boolean(turns) && !paused);
  setUsable(byId("wake"), awake || !paused);
  byId("question-keys").hidden = turns?.state !== "asking";
  byId("answer-press").hidden = !(turns?.state === "asking" && turns.by_switch);
  byId("wake").hidden = !byTurns;
  setText(byId("wake"), awake ? _("Rest") : _("Wake"));
  byId("taking-back").hidden = isEditing() || turns?.state === "asking" || !(turns?.can_take_back || answer?.text);
  showAnswer(!isEditing() && answer, latest.state?.device?.models.some(({ decoder }) => decoder === "switch"));
  byId("turns").hidden = isEditing() || !(byTurns || busy);
  if (byId("turns").hidden) return;
  const [kind, words, passed] = phase(turns, t, paused && turns.go_s !== null ? "listening" : state);
  byId("turns").dataset.phase = kind;
  byId("turns").classList.toggle("resting", !busy);
  setText(byId("turn-phase"), words);
  setText(
    byId("turn-topic"),
    state === "paused"
      ? ""
      : TOPICS[turns.state] ?? (turns.by_sight
        ? _("The wearer can begin by looking at the light when it comes.")
        : turns.by_mouth
        ? _("The wearer can begin by mouthing a word.")
        : _("The wearer can wake it by imagining a movement.")),
  );
  byId("turn-clock").firstChild.style.transform = `scaleX(${passed})`;
  showSides(
    turns.sides,
    !turns.by_switch && !turns.by_sight &&
      (turns.state === "asking" || !(turns.by_mouth || turns.state === "confirming")),
  );
  showEvidence(turns);
  if (pressed && busy) {
    pressed = false;
    byId("turns").scrollIntoView({ block: "nearest" });
    // Left on Ask, the space bar would put the question again.
    if (!byId("answer-press").hidden) byId("answer-press").focus({ preventScroll: true });
  }
});

/** Left on a carer's button, the focus would make that take the space bar. */
const handBack = () => byId("talk-view").querySelector("h1").focus({ preventScroll: true });

async function begin(type, fields) {
  pressed = Boolean(await ask(type, fields)) && fields?.awake !== false;
}

byId("ask").addEventListener("click", () => isUsable(byId("ask")) && begin("ask"));
byId("choices-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  await begin("ask", { choices: byId("choices").value.split(/[,;，、]/) });
  byId("offer").open = !pressed;
});
byId("wake").addEventListener("click", () => isUsable(byId("wake")) && begin("set_awake", { awake: !awake }));
byId("cancel-question").addEventListener("click", async () => (await ask("cancel_question")) && handBack());
byId("take-back").addEventListener("click", async () => (await ask("take_back")) && handBack());

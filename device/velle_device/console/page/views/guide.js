// The first run: a card above the views that leads from no model to a first phrase.

import { ask, latest, look, on } from "../connection.js";
import { byId, el, fill, icon, isUsable, setText, setUsable, whenChanged } from "../dom.js";
import { _ } from "../words.js";
import { hasSignal } from "./condition.js";

const STEPS = ["choose", "place", "check", "try", "speak"];
const ENOUGH_CLENCHES = 3;

// Kept by the tab, so that a reload or a change of language loses no step.
let guide = JSON.parse(sessionStorage.getItem("guide")) ?? { step: "choose", model: null };
let view = "";
let nClenches = 0;
let answered = false;
let spoken = null;

function viewOf({ step, model }) {
  if (step === "try") return model === "switch" ? "practise" : "talk";
  return step === "speak" || step === "done" ? "talk" : "electrodes";
}

function go(step, model = guide.model) {
  guide = { step, model };
  [nClenches, answered, spoken] = [0, false, null];
  sessionStorage.setItem("guide", JSON.stringify(guide));
  if (step !== "closed") location.hash = viewOf(guide);
  show();
  (byId("guide").querySelector("h2") ?? document.querySelector("section:not([hidden]) h1")).focus();
}

const lines = (...texts) => texts.map((text) => el("p", {}, text));
const action = (text, click, attributes = {}) =>
  el("button", { click: (event) => isUsable(event.currentTarget) && click(), ...attributes }, text);
const next = (text, click) => action(text, click, { id: "guide-next", class: "main" });

function way(model, shape, name, words) {
  const text = el("span", { class: "lines" }, el("b", {}, name), el("span", { class: "quiet small" }, words));
  return el("button", { class: "way", click: () => go("place", model) }, icon(shape), text);
}

/** Only now, since putting a cap on looks much like clenching. */
async function install() {
  if (guide.model === "switch") look("try_out", { on: true });
  if (await ask("use_builtin", { model: guide.model })) go("try");
  else look("try_out", { on: false });
}

async function chooseAgain() {
  await ask("drop_builtin", { model: guide.model });
  go("choose", guide.model);
}

const CARDS = {
  choose: () => [
    _("How will the wearer talk?"),
    el(
      "div",
      { class: "choices" },
      way("switch", "switch", _("Jaw switch"), _("For anyone who can clench their jaw. Start here if you can.")),
      way(
        "hands",
        "hands",
        _("Imagined movement"),
        _("Needs no movement. It is slow, and does not work for everyone."),
      ),
    ),
    [el("a", { class: "button", href: "#settings" }, icon("settings"), _("Language and EEG board"))],
  ],
  place: (pins) => [
    _("Place the electrodes"),
    [
      el("p", {}, el("b", {}, _("Unplug every charger first. While it is worn, Velle must run on batteries alone."))),
      ...lines(_("Put the cap on, with each electrode on the pin listed here and at its place on the map below.")),
      el("ol", { class: "pins" }, pins.map(([pin, name]) => el("li", {}, `${pin}: `, el("b", {}, name)))),
      ["C3", "Cz", "C4"].every((site) => pins.some(([, name]) => name === site)) &&
      el(
        "p",
        {},
        _("Cz is at the very top of the head. On an adult, C3 and C4 are about 7 cm from it toward each ear, and the rows in front and behind are 3.5 cm away."),
      ),
      ...lines(
        _("Put a clip on each earlobe: one goes to the pin SRB, and the other to BIAS. Then switch the board on."),
      ),
    ],
    [next(_("They are on"), () => go("check")), action(_("Go back"), () => go("choose"))],
  ],
  check: () => [
    _("Check the electrodes"),
    lines(_("Follow the advice below until each one has a tick.")),
    [next(_("Next: try it"), install), action(_("Go back"), () => go("place"))],
  ],
  try: () => [
    guide.model === "switch" ? _("Try the switch") : _("Try a question"),
    guide.model === "switch"
      ? lines(_("Ask the wearer to clench their jaw for half a second, three times, with a rest between."))
      : lines(
        _("Ask aloud a yes-or-no question whose answer you know, and press the button."),
        _("Velle says which hand means yes. The wearer imagines squeezing the hand that they mean, from the high tone to the low one. This repeats until Velle is sure."),
      ),
    [
      guide.model === "hands" && action(_("Ask a question"), () => byId("ask").click(), { class: "main" }),
      next(_("Next: a first phrase"), async () => (await ask("turn_board_on")) && go("speak")),
      action(_("Try the other way"), chooseAgain),
    ],
  ],
  speak: () => [
    _("Say a first phrase"),
    guide.model === "switch"
      ? lines(
        _("Velle reads out the rows. The wearer clenches on hearing the right one, again on the phrase, and once more just after “Confirm”."),
      )
      : lines(
        _("Agree on a phrase, and press Wake. Each turn names some phrases and a hand. The other hand means anything else. It takes a few minutes."),
      ),
    [
      action(_("Show the phrases"), () => byId("talk-view").scrollIntoView(), { class: "main" }),
      action(_("Close the guide"), () => go("closed")),
    ],
  ],
  done: () => [
    _("That was the first phrase"),
    lines(
      _("Velle goes on with this page closed. Settings has the voice and the pace."),
      _("It is not a medical device, and must never be the only way to call for help."),
    ),
    [next(_("Close the guide"), () => go("closed"))],
  ],
};

const draw = whenChanged(({ step }, here, pins) => {
  if (!here) {
    fill(byId("guide-words"));
    const back = el("a", { class: "button", href: `#${viewOf(guide)}` }, _("Back to getting started"));
    return fill(byId("guide-buttons"), back, action(_("Close the guide"), () => go("closed")));
  }
  const [title, words, buttons] = CARDS[step](pins);
  const number = STEPS.indexOf(step) + 1;
  const count = number > 0 &&
    el("p", { class: "quiet small" }, _("Step {n} of {total}", { n: number, total: STEPS.length }));
  fill(byId("guide-words"), el("div", {}, count, el("h2", { tabindex: -1 }, title)), words);
  fill(byId("guide-buttons"), buttons);
});

/** How the step stands: its words, and whether the carer may go on. */
function progress({ device, contacts }) {
  if (guide.step === "check") {
    const n = hasSignal(device) ? contacts.filter(({ grade }) => grade === "good").length : 0;
    return [n ? _("Good: {n} of {total}", { n, total: contacts.length }) : _("Waiting for the signal"), n > 0];
  }
  if (guide.step !== "try") return ["", true];
  if (!device?.models.length || device.state === "warming_up") {
    return [_("Warming up. Keep still for a moment."), false];
  }
  if (guide.model === "hands") return [answered ? _("Was that right? Ask again as often as you like.") : "", true];
  if (nClenches >= ENOUGH_CLENCHES) return [_("The switch works."), true];
  return [_("Clenches seen: {n} of {total}", { n: nClenches, total: ENOUGH_CLENCHES }), nClenches > 0];
}

// While the switch is being tried, a clench must not choose a phrase.
const hold = whenChanged((trying, page) => page && look("try_out", { on: trying }));

/** A model with no page set is a first run that another tab or phone left at this step, if it is a built-in one. */
function resume(device) {
  const [model, ...others] = device?.models ?? [];
  if (guide.step !== "choose" || guide.model || !model?.built_in || others.length || device.page_set_file !== null) {
    return;
  }
  guide = { step: "try", model: model.decoder === "switch" ? "switch" : "hands" };
}

let inSight = true;
/** While the page has scrolled on to the wearer's choices, a strip at the top leads back. */
export const isGuideInSight = () => !byId("guide").hidden && inSight;

function showStrip() {
  const number = STEPS.indexOf(guide.step) + 1;
  byId("guide-strip").hidden = byId("guide").hidden || inSight || view !== viewOf(guide) ||
    number <= STEPS.indexOf("try");
  setText(byId("guide-strip").firstElementChild, _("Step {n} of {total}", { n: number, total: STEPS.length }));
}

function show() {
  const { state } = latest;
  resume(state?.device);
  const here = view === viewOf(guide);
  const offered = guide.step !== "choose" || (here && state?.device?.models.length === 0);
  byId("guide").hidden = !state || guide.step === "closed" || !offered;
  hold(guide.step === "try" && guide.model === "switch" && here && !document.hidden, latest.hello?.page);
  showStrip();
  if (byId("guide").hidden) return draw({}, false);
  draw(guide, here, guide.step === "place" && state.contacts.map(({ pin, name }) => [pin, name]));
  const [news, ready] = here ? progress(state) : ["", true];
  setText(byId("guide-news"), news);
  if (!byId("guide-next")) return;
  setUsable(byId("guide-next"), ready);
  byId("guide-next").classList.toggle("main", answered || guide.step !== "try" || guide.model !== "hands");
}

on("state", ({ device }) => {
  answered ||= Boolean(device?.turns?.answer?.text);
  if (guide.step === "speak" && device?.said?.text === spoken && device.said.state === "said") go("done");
  show();
});
on("view", (name) => {
  view = name;
  show();
});
on("command", () => {
  nClenches++;
  show();
});
on("speech", ({ text }) => (spoken = text));
document.addEventListener("visibilitychange", show);
new IntersectionObserver((changes) => {
  inSight = changes.at(-1).isIntersecting;
  showStrip();
}, { rootMargin: "-25% 0px 0px" }).observe(byId("guide"));
byId("guide-strip").lastElementChild.addEventListener("click", () => {
  scrollTo(0, 0);
  byId("guide").querySelector("h2")?.focus({ preventScroll: true });
});

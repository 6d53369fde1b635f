// The first run: a card above the views that leads from no model to a first phrase.

import { ask, latest, look, on } from "../connection.js";
import { byId, el, fill, icon, isUsable, setText, setUsable, whenChanged } from "../dom.js";
import { _ } from "../words.js";
import { hasSignal } from "./condition.js";

const STEPS = ["choose", "place", "check", "try", "speak"];
const ENOUGH_PRESSES = 3;

// Each built-in model, by what the wearer can still move. A switch has words for counting its presses.
const WAYS = {
  switch: {
    route: "jaw",
    name: _("Jaw switch"),
    about: _("They can clench their jaw. Start here if you can."),
    trying: _("Ask the wearer to clench their jaw for half a second, three times, with a rest between."),
    seen: (counts) => _("Clenches seen: {n} of {total}", counts),
    speaking: _(
      "Velle reads out the rows. The wearer clenches on hearing the right one, again on the phrase, and once more just after “Confirm”.",
    ),
  },
  blink: {
    route: "eyelid",
    name: _("Eyelid switch"),
    about: _("They can shut their eyes for a second, and open them."),
    trying: _(
      "Ask the wearer to shut their eyes for about a second and open them, three times, with a rest between. Ordinary blinks do nothing.",
    ),
    seen: (counts) => _("Long blinks seen: {n} of {total}", counts),
    speaking: _(
      "Velle reads out the rows. The wearer gives a long blink on hearing the right one, again on the phrase, and once more just after “Confirm”.",
    ),
  },
  flicker: {
    route: "flicker",
    name: _("Flicker"),
    about: _("They can look at one of three lights on a tablet. Not for anyone with epilepsy."),
    asking: _(
      "First choose the wearer's screen, below. The wearer looks at the light that stands for their answer, each time that the lights flicker.",
    ),
    speaking: _(
      "The wearer looks at the lone light to begin. Each phrase then has a number, and they look at the light with that number. The numbers change at every turn.",
    ),
  },
  hands: {
    route: "imagery",
    name: _("Imagined movement"),
    about: _("They can move nothing. It is slow, and does not work for everyone."),
    asking: _(
      "Velle says which hand means yes. The wearer imagines squeezing the hand that they mean, from the high tone to the low one. This repeats until Velle is sure.",
    ),
    speaking: _(
      "Agree on a phrase, and press Wake. Each turn names some phrases and a hand. The other hand means anything else. It takes a few minutes.",
    ),
  },
};

// Kept by the tab, so that a reload or a change of language loses no step.
let guide = JSON.parse(sessionStorage.getItem("guide")) ?? { step: "choose", model: null };
let view = "";
let nBefore = null;
let answered = false;
let spoken = null;

const isSwitch = () => Boolean(WAYS[guide.model]?.seen);
const running = () => latest.state?.device?.models.find(({ route }) => route === WAYS[guide.model]?.route);

function viewOf({ step }) {
  if (step === "try") return isSwitch() ? "practise" : "talk";
  return step === "speak" || step === "done" ? "talk" : "electrodes";
}

function go(step, model = guide.model, added = false) {
  guide = { step, model, added };
  [nBefore, answered, spoken] = [null, false, null];
  sessionStorage.setItem("guide", JSON.stringify(guide));
  if (step !== "closed") location.hash = viewOf(guide);
  show();
  (byId("guide").querySelector("h2") ?? document.querySelector("section:not([hidden]) h1")).focus();
}

const lines = (...texts) => texts.map((text) => el("p", {}, text));
const action = (text, click, attributes = {}) =>
  el("button", { click: (event) => isUsable(event.currentTarget) && click(), ...attributes }, text);
const next = (text, click) => action(text, click, { id: "guide-next", class: "main" });

/** A device that is away can't be given its pins, but the carer may still read on. */
async function choose(model) {
  if (!latest.state?.device || (await ask("make_room", { model }))) go("place", model);
}

function way([model, { name, about }]) {
  const text = el("span", { class: "lines" }, el("b", {}, name), el("span", { class: "quiet small" }, about));
  return el("button", { class: "way", click: () => choose(model) }, icon(model), text);
}

/** Only now, since putting a cap on looks much like clenching. The wearer's own model of that route stays. */
async function install() {
  if (isSwitch()) look("try_out", { on: true });
  const isNew = !running();
  if (!isNew || (await ask("use_builtin", { model: guide.model }))) go("try", guide.model, isNew);
  else look("try_out", { on: false });
}

async function chooseAgain() {
  if (guide.added) await ask("drop_builtin", { model: guide.model });
  go("choose");
}

const CARDS = {
  choose: () => [
    _("What can the wearer still move?"),
    el("div", { class: "choices" }, Object.entries(WAYS).map(way)),
    [
      el("a", { class: "button", href: "#settings" }, icon("settings"), _("Language and EEG board")),
      guide.model && action(_("Close the guide"), () => go("closed")),
    ],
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
      pins.some(([, name]) => name === "Fp1") &&
      el(
        "p",
        {},
        _("Fp1 and Fp2 are on the forehead, 2 cm above the eyebrows: Fp1 over the left eye, and Fp2 over the right."),
      ),
      pins.some(([, name]) => name === "Oz") &&
      el(
        "p",
        {},
        _("Oz is in the middle of the back of the head, 3.5 cm above the bony bump. The others are beside and above it."),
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
    isSwitch() ? _("Try the switch") : _("Try a question"),
    isSwitch() ? lines(WAYS[guide.model].trying) : lines(
      _("Ask aloud a yes-or-no question whose answer you know, and press the button."),
      WAYS[guide.model].asking,
    ),
    [
      !isSwitch() && action(_("Ask a question"), () => byId("ask").click(), { class: "main" }),
      next(_("Next: a first phrase"), async () => (await ask("turn_board_on")) && go("speak")),
      action(_("Try another way"), chooseAgain),
    ],
  ],
  speak: () => [
    _("Say a first phrase"),
    lines(WAYS[guide.model].speaking),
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
    [next(_("Close the guide"), () => go("closed")), action(_("Add another way"), () => go("choose"))],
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
  if (!running() || device.state === "warming_up") {
    return [_("Warming up. Keep still for a moment."), false];
  }
  if (!isSwitch()) return [answered ? _("Was that right? Ask again as often as you like.") : "", true];
  // The count begins again when the device's models change.
  nBefore = Math.min(nBefore ?? Infinity, running().n_commands);
  const n = running().n_commands - nBefore;
  return [n >= ENOUGH_PRESSES ? _("The switch works.") : WAYS[guide.model].seen({ n, total: ENOUGH_PRESSES }), n > 0];
}

// While the switch is being tried, a clench must not choose a phrase.
const hold = whenChanged((trying, page) => page && look("try_out", { on: trying }));

/** A model with no page set is a first run that another tab or phone left at this step, if it is a built-in one. */
function resume(device) {
  const [model, ...others] = device?.models ?? [];
  if (guide.step !== "choose" || guide.model || !model?.built_in || others.length || device.page_set_file !== null) {
    return;
  }
  const found = Object.keys(WAYS).find((name) => WAYS[name].route === model.route);
  if (found) guide = { step: "try", model: found, added: true };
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
  const offered = guide.step !== "choose" || (here && (guide.model || state?.device?.models.length === 0));
  byId("guide").hidden = !state || guide.step === "closed" || !offered;
  hold(guide.step === "try" && isSwitch() && here && !document.hidden, latest.hello?.page);
  showStrip();
  if (byId("guide").hidden) return draw({}, false);
  draw(guide, here, guide.step === "place" && state.contacts.map(({ pin, name }) => [pin, name]));
  const [news, ready] = here ? progress(state) : ["", true];
  setText(byId("guide-news"), news);
  if (!byId("guide-next")) return;
  setUsable(byId("guide-next"), ready);
  byId("guide-next").classList.toggle("main", answered || guide.step !== "try" || isSwitch());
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
on("guide", choose);
byId("open-guide").addEventListener("click", () => go("choose", guide.model ?? "switch"));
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

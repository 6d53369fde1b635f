// What every view shows: whether the device is listening, and anything that has gone wrong.

import { ask, on } from "../connection.js";
import { byId, el, fill, forDevelopers, note, pill, setNote, whenChanged } from "../dom.js";
import { _, nameSelect } from "../words.js";

const STATES = {
  no_model: ["unknown", _("No model yet")],
  warming_up: ["unknown", _("Warming up")],
  listening: ["good", _("Listening")],
  bad_signal: ["poor", _("Poor signal")],
  paused: ["poor", _("Paused")],
  calibrating: ["unknown", _("Calibrating")],
};
const BOARD_LINKS = {
  "losing packets": _("Some of the signal is being lost. Move the board nearer to its dongle."),
  stalled: _("The EEG board has stopped sending. Check its battery and its switch."),
  reconnecting: _("The EEG board can't be found. Switch it on, and plug in its dongle."),
};

// The device words its problems for whoever installed it. Any other part is an output's name.
const PROBLEMS = new Map([
  ["board", _("The EEG board can't be used. Check it, and its settings.")],
  ["model", _("A model can't run on this board. Check the pins in Settings, or choose another model.")],
  ["damaged model", _("A model is damaged. Look under Models.")],
  ["settings", _("The settings file is damaged or gone. Check the settings, and save them again.")],
  ["phrases", _("The phrases are damaged or gone, so an earlier copy is in use. Check them, and save them again.")],
  ["chosen voice", _("The chosen voice is missing, so another is in use.")],
  ["wav_dir", _("Speech can't be saved to its folder.")],
  ["controls", _("The wearer has lost a command. Check the electrodes and the models.")],
  ["pause", _("The commands that pause are no longer there. Choose others in Settings.")],
  [
    "switch",
    _("The switch keeps firing by itself, so the wearer must confirm several times. Look for spasms or a loose electrode."),
  ],
  ["screen", _("No screen is showing the flicker, so the wearer can't choose. Pick their screen under Talk.")],
  ["voice", _("The voice is not working. Check the speaker, and test it in Settings.")],
  ["banked message", _("A recording can't be played, so the synthetic voice stands in. Add it again in Edit phrases.")],
  ["home", _("The device can't save changes.")],
  ["card", _("The device's storage is nearly full.")],
  ["bluetooth-keyboard", _("No tablet is connected by Bluetooth. Wake it, or pair it in Settings.")],
  ["recording", _("The recording has stopped.")],
]);

// These have a notice of their own, beside the record that they come from.
const FOLLOWED = ["jaw switch", "eyelid switch"];

const problem = (part) => PROBLEMS.get(part) ?? _("The output “{name}” is not working.", { name: part });

export const hasSignal = (device) => device?.link === "up" || device?.link === "losing packets";

const showCondition = whenChanged((grade, text) => fill(byId("condition"), pill(grade, text)));

/** In whole minutes, or a screen reader would read it out every second. */
function pauseText({ paused, pause_left_s }) {
  if (pause_left_s) return _("Paused. Commands come back within {n} min.", { n: Math.ceil(pause_left_s / 60) });
  return paused ? _("All commands are paused.") : "";
}

const showNotices = whenChanged((notices, pause) => {
  const resume = el("button", { click: () => ask("set_paused", { paused: false }) }, _("Resume commands"));
  fill(
    byId("notices"),
    notices.map(([text, cause]) => note("poor", text, forDevelopers(cause))),
    pause && note("poor", el("span", { class: "row apart" }, pause, resume)),
  );
});

/** Takes words, or `{ text, detail }`. */
function refuse(refusal) {
  const { text, detail } = typeof refusal === "string" ? { text: refusal, detail: "" } : refusal;
  setNote(byId("refusal"), text, forDevelopers(detail));
  byId("refusal").append(el("button", { click: () => refuse("") }, _("Dismiss")));
}

on("hello", ({ simulated }) => {
  byId("simulated").hidden = !simulated;
  document.body.classList.remove("stale");
  setNote(byId("lost"), "");
});

on("state", ({ device }) => {
  if (device) nameSelect(device.models.filter(({ commands }) => commands.includes("select")).map(({ route }) => route));
  document.body.classList.toggle("stopped", !device);
  if (!device) {
    showCondition("off", _("Not running"));
    return showNotices([[_("The device has stopped. This page goes on as soon as it is back.")]], "");
  }
  const known = STATES[device.state] ?? ["unknown", _("Starting")];
  showCondition(...(hasSignal(device) ? known : ["off", _("No board")]));
  const problems = Object.entries(device.problems).filter(([part]) => !FOLLOWED.includes(part)).map((
    [part, cause],
  ) => [problem(part), cause]);
  showNotices([[BOARD_LINKS[device.link]], ...problems].filter(([text]) => text), pauseText(device));
});

on("lost", ({ locked }) => {
  document.body.classList.add("stale");
  showCondition("off", _("Not connected"));
  const cure = locked ? _("The console has restarted: open its new link or QR code.") : _("Trying again…");
  setNote(byId("lost"), `${_("The connection is lost.")} ${cure}`);
});

// Whatever else sticks to the top of the screen, or is scrolled to, must stay clear of a call's banner.
new ResizeObserver(() => document.documentElement.style.setProperty("--alerts", `${byId("alerts").offsetHeight}px`))
  .observe(byId("alerts"));

on("refused", refuse);
on("view", () => refuse(""));
document.addEventListener("submit", () => refuse(""), { capture: true });
showCondition("unknown", _("Connecting"));

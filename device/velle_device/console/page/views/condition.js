// What every view shows: whether the device is listening, and anything that has gone wrong.

import { ask, on } from "../connection.js";
import { byId, el, fill, note, pill, plainly, setNote, whenChanged } from "../dom.js";
import { _ } from "../words.js";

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

export const hasSignal = (device) => device?.link === "up" || device?.link === "losing packets";

const showCondition = whenChanged((grade, text) => fill(byId("condition"), pill(grade, text)));

/** In whole minutes, or a screen reader would read it out every second. */
function pauseText({ state, pause_left_s }) {
  if (pause_left_s) return _("Paused. Commands come back within {n} min.", { n: Math.ceil(pause_left_s / 60) });
  return state === "paused" ? _("All commands are paused.") : "";
}

const showNotices = whenChanged((notices, pause) => {
  const resume = el("button", { click: () => ask("set_paused", { paused: false }) }, _("Resume commands"));
  fill(
    byId("notices"),
    notices.map((text) => note("poor", plainly(text))),
    pause && note("poor", el("span", { class: "row apart" }, pause, resume)),
  );
});

function refuse(text) {
  setNote(byId("refusal"), text, el("button", { click: () => refuse("") }, _("Dismiss")));
}

on("hello", ({ simulated }) => {
  byId("simulated").hidden = !simulated;
  document.body.classList.remove("stale");
  setNote(byId("lost"), "");
});

on("state", ({ device }) => {
  document.body.classList.toggle("stopped", !device);
  if (!device) {
    showCondition("off", _("Not running"));
    return showNotices([_("The device has stopped. This page goes on as soon as it is back.")], "");
  }
  const known = STATES[device.state] ?? ["unknown", _("Starting")];
  showCondition(...(hasSignal(device) ? known : ["off", _("No board")]));
  showNotices([BOARD_LINKS[device.link], ...Object.values(device.problems)].filter(Boolean), pauseText(device));
});

on("lost", ({ locked }) => {
  document.body.classList.add("stale");
  showCondition("off", _("Not connected"));
  const cure = locked ? _("The console has restarted: open its new link or QR code.") : _("Trying again…");
  setNote(byId("lost"), `${_("The connection is lost.")} ${cure}`);
});

on("refused", refuse);
on("view", () => refuse(""));
document.addEventListener("submit", () => refuse(""), { capture: true });
showCondition("unknown", _("Connecting"));

// What every view shows: whether the device is listening, and anything that has gone wrong.

import { ask, on } from "../connection.js";
import { byId, el, fill, note, pill, setNote, whenChanged } from "../dom.js";

const STATES = {
  no_model: ["unknown", "No model yet"],
  warming_up: ["unknown", "Warming up"],
  listening: ["good", "Listening"],
  bad_signal: ["poor", "Poor signal"],
  paused: ["poor", "Paused"],
  calibrating: ["unknown", "Calibrating"],
};
const BOARD_LINKS = {
  "losing packets": "Some of the signal is being lost. Move the board nearer to its dongle.",
  stalled: "The EEG board has stopped sending. Check its battery and its switch.",
  reconnecting: "The EEG board can't be found. Switch it on, and plug in its dongle.",
};

export const hasSignal = (device) => device?.link === "up" || device?.link === "losing packets";

const showCondition = whenChanged((grade, text) => fill(byId("condition"), pill(grade, text)));

const showNotices = whenChanged((notices, paused) => {
  const resume = el("button", { click: () => ask("set_paused", { paused: false }) }, "Resume commands");
  fill(
    byId("notices"),
    notices.map((text) => note("poor", text)),
    paused && note("poor", el("span", { class: "row apart" }, "The wearer has paused all commands.", resume)),
  );
});

function refuse(text) {
  setNote(byId("refusal"), text, el("button", { click: () => refuse("") }, "Dismiss"));
}

on("hello", ({ simulated }) => {
  byId("simulated").hidden = !simulated;
  document.body.classList.remove("stale");
  setNote(byId("lost"), "");
});

on("state", ({ device }) => {
  if (!device) {
    showCondition("off", "Not running");
    return showNotices(["The device has stopped. This page goes on as soon as it is back."], false);
  }
  showCondition(...(hasSignal(device) ? STATES[device.state] ?? ["unknown", "Starting"] : ["off", "No board"]));
  showNotices([BOARD_LINKS[device.link], ...Object.values(device.problems)].filter(Boolean), device.state === "paused");
});

on("lost", ({ locked }) => {
  document.body.classList.add("stale");
  showCondition("off", "Not connected");
  const cure = locked ? "The console has restarted: open its new link or QR code." : "Trying again…";
  setNote(byId("lost"), `The connection is lost. ${cure}`);
});

on("refused", refuse);
on("view", () => refuse(""));
document.addEventListener("submit", () => refuse(""), { capture: true });
showCondition("unknown", "Connecting");

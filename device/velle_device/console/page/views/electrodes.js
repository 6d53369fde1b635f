// Each electrode's state, and what to do about the ones that are not good.

import { ask, latest, on, tell } from "../connection.js";
import { byId, el, fill, note, pill, whenChanged } from "../dom.js";
import { _, listed } from "../words.js";
import { hasSignal } from "./condition.js";
import { drawSites, place } from "./head_map.js";

const GRADES = { good: _("Good"), poor: _("Poor"), off: _("Off"), unknown: _("Unknown") };

function trouble(contacts) {
  const names = listed(contacts.map(({ name, pin }) => _("{name} (pin {pin})", { name, pin })));
  const off = contacts[0].grade === "off";
  if (contacts.length > 1) return off ? _("{names} are off", { names }) : _("{names} are poor", { names });
  return off ? _("{names} is off", { names }) : _("{names} is poor", { names });
}

function advice(contacts) {
  if (!contacts.length || contacts[0].grade === "unknown") {
    return [
      el("h2", {}, _("Waiting for the signal")),
      el("p", { class: "quiet" }, _("Meanwhile, check that each lead is on its pin.")),
    ];
  }
  const troubled = contacts.filter(({ grade }) => grade !== "good");
  if (!troubled.length) {
    const title = contacts.length > 1
      ? _("All {n} electrodes are good", { n: contacts.length })
      : _("The electrode is good");
    return [el("h2", {}, title), note("good", _("Each one is giving a steady signal."))];
  }
  const title = troubled.length > 1
    ? _("{n} electrodes need attention", { n: troubled.length })
    : _("1 electrode needs attention");
  if (troubled.length === contacts.length && contacts.length > 2) {
    const shared = _("When all fail together, look at what they share: both ear clips, and the board's battery.");
    return [el("h2", {}, title), note("off", shared)];
  }
  const notes = [...new Set(troubled.map((contact) => contact.advice))].map((text) => {
    const alike = troubled.filter((contact) => contact.advice === text);
    return note(alike[0].grade, el("b", {}, trouble(alike)), _(text));
  });
  return [el("h2", {}, title), ...notes];
}

function pinRow({ pin, name, grade, impedance_ohm }) {
  const impedance = impedance_ohm === null ? _("Not measured") : `${Math.round(impedance_ohm / 1000)} kΩ`;
  const cells = [pin, name, pill(grade, GRADES[grade]), impedance];
  return el("tr", {}, cells.map((cell) => el("td", {}, cell)));
}

const show = whenChanged((contacts) => {
  fill(byId("sites"), drawSites(contacts));
  fill(byId("advice"), advice(contacts));
  fill(byId("pin-rows"), contacts.map(pinRow));
  byId("to-calibrate").classList.toggle("main", contacts.every(({ grade }) => grade === "good"));
  if (contacts.some(({ name }) => !place(name))) byId("pins").open = true;
});

const unknown = (contacts) => contacts.map((contact) => ({ ...contact, grade: "unknown" }));

on("state", ({ device, contacts }) => show(hasSignal(device) ? contacts : unknown(contacts)));
on("lost", () => show(unknown(latest.state?.contacts ?? [])));

let measuring = false;
byId("measure").addEventListener("click", async ({ target }) => {
  if (measuring) return;
  measuring = true;
  target.textContent = _("Measuring…");
  const answer = await ask("measure_impedance");
  measuring = false;
  target.textContent = _("Measure contact");
  if (!answer) return;
  if (latest.state.contacts.some((contact) => contact.impedance_ohm !== null)) byId("pins").open = true;
  else if (!hasSignal(latest.state.device)) tell("refused", _("There is no signal from the EEG board."));
  else tell("refused", _("This board gave no measure of its contact. A tick shows only that the signal is steady."));
});

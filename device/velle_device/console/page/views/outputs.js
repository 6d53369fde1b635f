// The Settings view's outputs: a card for each, and the button that lets a tablet pair.

import { ask, latest, on, until } from "../connection.js";
import { byId, el, fill, forDevelopers, setText, sleep } from "../dom.js";
import { _, capital, named } from "../words.js";
import { group, needed, number, text, tick } from "./fields.js";
import { saveSettings, SettingsCard } from "./settings_card.js";

const PORT = { min: 1, max: 65535 };

// An output that has just been saved needs a moment to connect.
const OPENING_S = 3;
const SENDING_S = 2;

const entries = new Set();
let opened = Promise.resolve();
let stored = [];
let commands = [];

/** A value for each command, and for any other name that the table has already. */
function table(key, name, given, make) {
  const labels = [...new Set([...commands, "call", ...Object.keys(given)])];
  const parts = labels.map((label) =>
    make(label === "call" ? _("Call bell") : capital(named(label)), Object.hasOwn(given, label) ? given[label] : "")
  );
  const filled = (values) => labels.map((label, at) => [label, values[at]]).filter(([, value]) => value || value === 0);
  return group(key, name, parts, (values) => Object.fromEntries(filled(values)));
}

const keys = (output) =>
  table(
    "keys",
    _("The key for each command, such as space or enter"),
    output.keys,
    (name, value) => text("", name, value),
  );
const keyboard = (output) => [keys(output), tick("type_phrases", _("Type what the wearer says"), output.type_phrases)];
const firstKeys = () => ({
  keys: Object.fromEntries(commands.slice(0, 2).map((label, at) => [label, at ? "enter" : "space"])),
});
const address = (output) => [
  needed(text("host", _("Address"), output.host)),
  number("port", _("Port"), output.port, PORT),
];

/** Each type's name, its fields, and what a new one starts with. */
const TYPES = {
  "bluetooth-keyboard": [_("Bluetooth keyboard, for a tablet"), keyboard, firstKeys],
  "usb-keyboard": [_("USB keyboard, for a tablet"), keyboard, firstKeys],
  mqtt: [_("Smart home (MQTT)"), (output) => [
    ...address(output),
    text("username", _("User name"), output.username),
    text("password", _("Password"), "", {
      type: "password",
      autocomplete: "new-password",
      placeholder: output.has_password ? _("Stored, and not shown") : "",
    }),
    tick("tls", _("Encrypt the connection (TLS)"), output.tls),
    tick("home_assistant", _("Appear in Home Assistant"), output.home_assistant),
  ]],
  gpio: [_("The Pi's own pins (GPIO)"), (output) => [
    table(
      "pins",
      _("The pin for each command"),
      output.pins ?? {},
      (name, value) => number("", name, value, { min: 0, max: 27 }),
    ),
  ]],
  keys: [_("Key presses on the device itself"), (output) => [keys(output)], firstKeys],
  serial: [_("Serial port"), (output) => [
    needed(text("port", _("Port"), output.port)),
    number("baud", _("Speed, in baud"), output.baud, { min: 300, max: 4000000 }),
  ]],
  osc: ["OSC", address],
  lsl: ["Lab Streaming Layer", (output) => [text("stream", _("Name"), output.stream)]],
};

/** An empty field puts its setting back to the default, but an empty password keeps the stored one. */
const forSaving = (output) =>
  Object.fromEntries(
    Object.entries(output).map(([key, value]) => [key, value === "" && !key.endsWith("_topic") ? null : value]),
  );

async function store(outputs, done) {
  const saved = await saveSettings({ outputs: outputs.map(forSaving) }, done);
  if (saved) opened = sleep(OPENING_S);
  return saved;
}

/** An output's own thread sends the test, so a failure shows a moment later. */
async function test(index) {
  await opened;
  if (!(await ask("test_output", { index }))) return null;
  const judged = ({ device }) => device?.problems[device.outputs[index]];
  if (!(await until(judged, SENDING_S))) return [_("A test was sent."), { judged }];
  const more = [forDevelopers(judged(latest.state))];
  return [_("This output is not working. Check its settings and its connection."), { grade: "off", judged, more }];
}

async function pair() {
  await opened;
  const judged = ({ device }) => device?.pairing_left_s > 0;
  return (await ask("open_pairing")) && [_("Now choose Velle in the tablet's Bluetooth settings."), { judged }];
}

/** An entry is a card, the output that it shows, and that output's place among the stored ones. */
function addEntry(output, index = -1) {
  const [title, makeFields] = TYPES[output.type];
  function save(pairs, done) {
    const changed = { ...entry.output, ...Object.fromEntries(pairs) };
    return store(entry.card.isNew ? [...stored, changed] : stored.with(entry.index, changed), done);
  }
  async function remove() {
    const drop = () => {
      entries.delete(entry);
      entry.card.form.remove();
      byId("output-type").focus();
    };
    if (entry.card.isNew) drop();
    else if (confirm(_("Remove “{name}”?", { name: title }))) await store(stored.toSpliced(entry.index, 1), drop);
  }
  const bluetooth = output.type === "bluetooth-keyboard";
  const card = new SettingsCard({
    title,
    hint: output.type === "usb-keyboard" && _("The tablet must not be charging while the cap is worn."),
    fields: makeFields(output),
    save,
    tests: [[_("Test"), () => test(entry.index)], ...(bluetooth ? [[_("Pair a tablet"), pair]] : [])],
    buttons: [
      el("button", { type: "button", click: remove }, _("Remove")),
      bluetooth && el("span", { class: "pairing quiet", role: "timer" }),
    ],
  });
  const entry = { card, output, index };
  card.isNew = index < 0;
  card.mark();
  entries.add(entry);
  byId("outputs").append(card.form);
  numberCards();
  return card.form;
}

/** A screen reader lists forms by name, so two outputs of one type need two names. */
const numberCards = () =>
  queueMicrotask(() =>
    [...byId("outputs").children].forEach((form, at) =>
      form.setAttribute("aria-label", `${at + 1}. ${form.querySelector("h2").textContent}`)
    )
  );

// Each card stays with its output, whatever another page has added, changed or removed.
on("settings", ({ settings: { values, choices } }) => {
  [stored, commands] = [values.outputs, choices.commands];
  const free = new Set([...entries].filter(({ card }) => !card.isNew));
  const unshown = new Set(stored.keys());
  for (const same of [(output) => JSON.stringify(output), ({ type }) => type]) {
    for (const index of unshown) {
      const output = stored[index];
      const entry = [...free].find((each) => same(each.output) === same(output));
      if (!entry) continue;
      Object.assign(entry, { output, index }).card.follow(TYPES[output.type][1](output));
      free.delete(entry);
      unshown.delete(index);
    }
  }
  for (const entry of free) {
    entry.card.isNew = true;
    if (entry.card.edited.length) continue;
    entries.delete(entry);
    entry.card.form.remove();
  }
  for (const index of unshown) if (stored[index].type in TYPES) addEntry(stored[index], index);
});

fill(byId("output-type"), Object.entries(TYPES).map(([value, [name]]) => el("option", { value }, name)));
byId("add-output").addEventListener("click", () => {
  const type = byId("output-type").value;
  addEntry({ type, ...TYPES[type][2]?.() }).querySelector("h2").focus();
});

on("state", ({ device }) => {
  const n = Math.ceil(device?.pairing_left_s ?? 0);
  for (const node of document.querySelectorAll(".pairing")) setText(node, n ? _("Open for pairing: {n} s", { n }) : "");
});

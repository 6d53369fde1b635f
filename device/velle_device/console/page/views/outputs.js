// The Settings view's outputs: a card for each, and the button that lets a tablet pair.

import { ask, on } from "../connection.js";
import { byId, el, fill, setText, sleep } from "../dom.js";
import { _, capital, named } from "../words.js";
import { group, number, settingsCard, text, tick } from "./fields.js";

const PORT = { min: 1, max: 65535 };

// An output that has just been saved needs a moment to connect.
const OPENING_S = 3;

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
  text("host", _("Address"), output.host, { required: true }),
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
    text("port", _("Port"), output.port, { required: true }),
    number("baud", _("Speed, in baud"), output.baud, { min: 300 }),
  ]],
  osc: ["OSC", address],
  lsl: ["Lab Streaming Layer", (output) => [text("stream", _("Name"), output.stream)]],
};

/** An empty field puts its setting back to the default, but an empty password keeps the stored one. */
const forSaving = (output) =>
  Object.fromEntries(
    Object.entries(output).map(([key, value]) => [key, value === "" && !key.endsWith("_topic") ? null : value]),
  );

async function store(outputs) {
  const answer = await ask("save_settings", { changes: { outputs: outputs.map(forSaving) } });
  if (answer) [stored, opened] = [outputs, sleep(OPENING_S)];
  return answer;
}

function card(output) {
  const [title, makeFields] = TYPES[output.type];
  async function save(pairs) {
    const changed = { ...output, ...Object.fromEntries(pairs) };
    const known = stored.includes(output);
    if (!(await store(known ? stored.map((each) => (each === output ? changed : each)) : [...stored, changed]))) {
      return false;
    }
    output = changed;
    return true;
  }
  async function remove() {
    if (stored.includes(output)) {
      if (!confirm(_("Remove “{name}”?", { name: title }))) return;
      if (!(await store(stored.filter((each) => each !== output)))) return;
    }
    form.remove();
    byId("output-type").focus();
  }
  const once = (done, request) => async () => {
    await opened;
    return (await request()) && done;
  };
  const test = once(_("A test was sent."), () => ask("test_output", { index: stored.indexOf(output) }));
  const pair = once(_("Now choose Velle in the tablet's Bluetooth settings."), () => ask("open_pairing"));
  const bluetooth = output.type === "bluetooth-keyboard";
  const form = settingsCard({
    title,
    hint: output.type === "usb-keyboard" && _("The tablet must not be charging while the cap is worn."),
    fields: makeFields(output),
    save,
    tests: [[_("Test"), test], ...(bluetooth ? [[_("Pair a tablet"), pair]] : [])],
    buttons: [
      el("button", { type: "button", click: remove }, _("Remove")),
      bluetooth && el("span", { class: "pairing quiet", role: "timer" }),
    ],
    unsaved: !stored.includes(output),
  });
  numberCards();
  return form;
}

/** A screen reader lists forms by name, so two outputs of one type need two names. */
const numberCards = () =>
  queueMicrotask(() =>
    [...byId("outputs").children].forEach((form, at) =>
      form.setAttribute("aria-label", `${at + 1}. ${form.querySelector("h2").textContent}`)
    )
  );

export function showOutputs({ values, choices }) {
  [stored, commands] = [values.outputs, choices.commands];
  fill(byId("outputs"), stored.filter(({ type }) => type in TYPES).map(card));
}

fill(byId("output-type"), Object.entries(TYPES).map(([value, [name]]) => el("option", { value }, name)));
byId("add-output").addEventListener("click", () => {
  const type = byId("output-type").value;
  byId("outputs").appendChild(card({ type, ...TYPES[type][2]?.() })).querySelector("h2").focus();
});

on("state", ({ device }) => {
  const n = Math.ceil(device?.pairing_left_s ?? 0);
  for (const node of document.querySelectorAll(".pairing")) setText(node, n ? _("Open for pairing: {n} s", { n }) : "");
});

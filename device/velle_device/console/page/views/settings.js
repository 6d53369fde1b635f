// What a carer changes, a card for each topic; and the files that go to and from the device.

import { ask, latest, on, upload } from "../connection.js";
import { byId, chooseFile, el, fill, setNote, sleep } from "../dom.js";
import { _, capital, named } from "../words.js";
import { ring } from "./call.js";
import { hasSignal } from "./condition.js";
import { choice, group, number, settingsCard, text, tick } from "./fields.js";
import { showOutputs } from "./outputs.js";

const BOARDS = new Map([
  ["cyton", ["OpenBCI Cyton", 8]],
  ["daisy", ["OpenBCI Cyton + Daisy", 16]],
  ["ganglion", ["OpenBCI Ganglion", 4]],
]);
const GAINS = [24, 12, 8, 6, 4, 2, 1];
const SEQUENCE_STEPS = 4;
const TEST_PAUSE_S = 5;
// A board that has just been changed takes this long to send.
const BOARD_PATIENCE_S = 10;

const usual = (names) => [["", _("The usual one")], ...names.filter(Boolean).map((name) => [name, name])];
const sample = (prompt) => async () => (await ask("test_voice", { prompt })) && _("The device is saying a sample.");

/** From pairs such as `["speech.pace_s", 2]`. */
function save(pairs) {
  const changes = {};
  for (const [key, value] of pairs) {
    const [table, name] = key.split(".");
    changes[table] = name ? { ...changes[table], [name]: value } : value;
  }
  return ask("save_settings", { changes });
}

async function testBoard() {
  const count = (
    { device, contacts },
  ) => (hasSignal(device) ? contacts.filter(({ grade }) => grade === "good").length : 0);
  for (let waited = 0; waited < BOARD_PATIENCE_S && !(waited && count(latest.state)); waited++) await sleep(1);
  if (!hasSignal(latest.state.device)) return ["off", _("There is no signal from the EEG board.")];
  const [n, total] = [count(latest.state), latest.state.contacts.length];
  return [n === total ? "good" : "poor", _("The board is sending. Good electrodes: {n} of {total}.", { n, total })];
}

/** As many pins are offered as the chosen board has. */
function boardFields({ source, pins }) {
  const board = choice("source.name", _("Board"), source.name, [...BOARDS].map(([name, [words]]) => [name, words]));
  const worn = (index) => latest.state?.contacts.find(({ pin }) => pin === index + 1)?.name;
  const parts = Array.from(
    { length: Math.max(16, pins.length) },
    (_none, index) =>
      text("", _("Pin {n}", { n: index + 1 }), pins.length ? pins[index] : worn(index), { maxlength: 16 }),
  );
  const nPins = () => Number(BOARDS.get(board.read().split(":")[0])?.[1] ?? parts.length);
  const offer = () => parts.forEach(({ node }, index) => (node.hidden = index >= nPins()));
  board.node.addEventListener("change", offer);
  offer();
  const named = (names) => names.slice(0, names.slice(0, nPins()).findLastIndex(Boolean) + 1);
  return [
    board,
    choice(
      "source.gain",
      _("Gain: lower it if electrodes often show as off"),
      source.gain,
      GAINS.map((gain) => [gain, `×${gain}`]),
    ),
    group("pins", _("The electrode on each pin. Leave an unused pin empty."), parts, named),
  ];
}

function paceCard({ speech }) {
  const pace = number("speech.pace_s", _("Seconds on each choice"), speech.pace_s, {
    min: 0.3,
    max: 30,
    step: "any",
    required: true,
  });
  async function count() {
    for (const beat of ["1", "2", "3"]) {
      if (!(await ask("say", { text: beat }))) return "";
      await sleep(pace.read());
    }
    return _("The device counted to three at this pace.");
  }
  return {
    title: _("Pace"),
    hint: _("How fast the phrase board moves on, for a wearer with a switch."),
    fields: [
      pace,
      choice("speech.spelling", _("Order of the letters"), speech.spelling ?? "likeliest", [
        ["likeliest", _("Likeliest first")],
        ["alphabet", _("Always the same")],
      ]),
      tick("speech.adapt_pace", _("Follow the wearer's own speed"), speech.adapt_pace),
    ],
    tests: [[_("Test"), count]],
  };
}

function pauseCard({ pause }, commands) {
  const options = [["", "–"], ...commands.map((label) => [label, capital(named(label))])];
  const steps = Array.from(
    { length: Math.max(SEQUENCE_STEPS, pause.sequence.length) },
    (_none, index) => choice("", _("Command {n}", { n: index + 1 }), pause.sequence[index] ?? "", options),
  );
  async function test() {
    if (latest.state.device?.paused) return _("All commands are paused.");
    const answer = await ask("set_paused", { paused: true, for_s: TEST_PAUSE_S });
    return answer && _("Commands pause for {n} seconds, and the device says so.", { n: TEST_PAUSE_S });
  }
  return {
    title: _("Pausing"),
    hint: _(
      "With none chosen here, the wearer pauses from the phrase board, and resumes with one command three times.",
    ),
    fields: [
      group(
        "pause.sequence",
        _("These commands in a row pause, and resume"),
        steps,
        (labels) => labels.filter(Boolean),
      ),
      number("pause.within_s", _("Within how many seconds"), pause.within_s, {
        min: 1,
        max: 600,
        step: "any",
        required: true,
      }),
    ],
    tests: [[_("Test"), test]],
  };
}

function nightCard({ turns }) {
  const [from, until = ""] = turns.night.split("-").map((time) => time.trim() && time.trim().padStart(5, "0"));
  const times = [text("", _("From"), from, { type: "time" }), text("", _("Until"), until, { type: "time" })];
  const inputs = times.map(({ node }) => node.lastChild);
  for (const input of inputs) {
    input.addEventListener(
      "input",
      () => inputs.forEach((each) => (each.required = inputs.some(({ value }) => value))),
    );
  }
  async function test() {
    const { clock: time, night } = (await ask("get_settings"))?.result ?? {};
    if (!time) return "";
    return night
      ? _("The device's clock says {time}, which is in the night hours.", { time })
      : _("The device's clock says {time}, which is outside the night hours.", { time });
  }
  return {
    title: _("Night hours"),
    hint: _("For imagined movement: a resting device sounds its soft tones less often. The wearer can still wake it."),
    fields: [group("turns.night", _("Leave both empty for none"), times, (pair) => (pair[0] ? pair.join("-") : ""))],
    tests: [[_("Test"), test]],
  };
}

const cards = ({ settings: { values, choices }, languages }) => [
  {
    title: _("Language"),
    hint: _("For the voice, the phrases and this page. Phrases that you have edited stay as they are."),
    fields: [
      choice("language", _("Language"), values.language || latest.state?.language || "en", Object.entries(languages)),
    ],
    tests: [[_("Test"), sample(false)]],
  },
  { title: _("EEG board and pins"), fields: boardFields(values), tests: [[_("Test"), testBoard]] },
  {
    title: _("Voice and volume"),
    fields: [
      choice("speech.voice", _("Voice"), values.speech.voice, usual(choices.voices)),
      number("sound.volume", _("Volume"), values.sound.volume, { type: "range", min: 0.05, max: 1, step: 0.05 }),
      choice("sound.speaker", _("Speaker, for phrases"), values.sound.speaker, usual(choices.sound_devices)),
      choice("sound.earphone", _("Earphone, for choices"), values.sound.earphone, usual(choices.sound_devices)),
      tick("speech.prompts", _("Read out each choice"), values.speech.prompts),
    ],
    tests: [[_("Test"), sample(false)], [_("Test the earphone"), sample(true)]],
  },
  paceCard(values),
  pauseCard(values, choices.commands),
  {
    title: _("Call bell"),
    hint: _("An urgent phrase rings until someone acknowledges it. This must never be the only way to call for help."),
    fields: [tick("call.long_clench", _("A long clench calls too, even in a pause"), values.call.long_clench)],
    tests: [[_("Test"), () => ring().then(() => _("That is how a call rings on this page, while its screen is on."))]],
  },
  nightCard(values),
];

/** What a carer has typed and not yet saved is left alone, unless the settings have been replaced. */
async function refresh(replaced = false) {
  if (byId("settings-view").hidden || (!replaced && document.querySelector(".changed"))) return;
  const answer = await ask("get_settings");
  if (!answer) return;
  const { settings, overridden } = answer.result;
  const damaged = _("The settings file is damaged, so these are the last good settings.");
  setNote(byId("settings-problem"), settings.problem ? damaged : "");
  byId("overridden").hidden = !overridden;
  fill(byId("settings-cards"), cards(answer.result).map((card) => settingsCard({ ...card, save })));
  showOutputs(settings);
}

on("hello", () => refresh());
on("view", () => refresh());

byId("import").addEventListener("click", () =>
  chooseFile(async (file) => {
    setNote(byId("import-news"), "");
    if (!confirm(_("Replace the wearer's phrases with those in {file}?", { file: file.name }))) return;
    const warning = await upload("phrases", file, latest.hello?.most_bytes.phrases);
    if (warning === null) return;
    const done = warning
      ? _("The phrases are in use, but some buttons had to be left out.")
      : _("The phrases are in use.");
    setNote(byId("import-news"), done);
    if (warning) byId("import-news").lastChild.append(el("span", { class: "small", lang: "en" }, warning));
  }));

byId("restore").addEventListener("click", () =>
  chooseFile(async (file) => {
    setNote(byId("restore-news"), "");
    if (!confirm(_("Replace the phrases, settings and models with those in {file}?", { file: file.name }))) return;
    if ((await upload("backup", file, latest.hello?.most_bytes.backup)) === null) return;
    setNote(byId("restore-news"), _("The backup is restored."));
    refresh(true);
  }));

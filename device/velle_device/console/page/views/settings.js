// What a carer changes, a card for each topic.

import { ask, latest, look, on, until } from "../connection.js";
import { byId, forDevelopers, setNote, sleep } from "../dom.js";
import { _, capital, locale, named } from "../words.js";
import { ring } from "./call.js";
import { hasSignal } from "./condition.js";
import { checked, choice, group, number, slider, text, tick } from "./fields.js";
import { saveSettings, SettingsCard } from "./settings_card.js";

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

const languageNames = new Intl.DisplayNames(locale, { type: "language" });

function voiceName({ value, language, natural, sex, number: n }) {
  if (!value) return _("The usual one");
  const who = natural
    ? _("{name}, a natural voice", { name: natural })
    : { f: _("Woman {n}", { n }), m: _("Man {n}", { n }) }[sex];
  const where = language && languageNames.of(language);
  return who && where ? `${who} (${where})` : who || where || value;
}

const soundCards = (cards) => [["", _("The usual one")], ...Object.entries(cards)];
const voiceProblem = ({ device }) => device?.problems.voice;

/** A test that the device speaks has passed only once its voice has. */
function spoken(worked, words) {
  if (worked && !voiceProblem(latest.state)) return [words, { judged: voiceProblem }];
  const more = [forDevelopers(voiceProblem(latest.state))];
  return [_("The voice did not work. Check the speaker."), { grade: "off", judged: voiceProblem, more }];
}

const sample = (prompt) => async () => {
  if (!(await ask("test_voice", { prompt }))) return null;
  await until(({ device }) => device?.voice_test !== "saying");
  const worked = latest.state.device?.voice_test === "said";
  return spoken(worked, _("The device said a sample. If nobody heard it, choose another speaker."));
};

/** From pairs such as `["speech.pace_s", 2]`. */
function save(pairs, done) {
  const changes = {};
  for (const [key, value] of pairs) {
    const [table, name] = key.split(".");
    changes[table] = name ? { ...changes[table], [name]: value } : value;
  }
  return saveSettings(changes, done);
}

async function testBoard() {
  const judged = ({ device, contacts }) => hasSignal(device) && contacts.filter(({ grade }) => grade === "good").length;
  await sleep(1);
  await until(judged, BOARD_PATIENCE_S);
  const [n, total] = [judged(latest.state), latest.state.contacts.length];
  if (n === false) return [_("There is no signal from the EEG board."), { grade: "off", judged }];
  const words = _("The board is sending. Good electrodes: {n} of {total}.", { n, total });
  return [words, { grade: n === total ? "good" : "poor", judged }];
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
  async function count(values) {
    for (const beat of ["1", "2", "3"]) {
      if (!(await ask("say", { text: beat }))) return null;
      await sleep(values["speech.pace_s"]);
    }
    return spoken(true, _("The device counted to three at this pace."));
  }
  return {
    title: _("Pace"),
    hint: _("How fast the phrase board moves on, for a wearer with a switch."),
    fields: [
      number("speech.pace_s", _("Seconds on each choice"), speech.pace_s, {
        min: 0.3,
        max: 30,
        decimals: true,
        required: true,
      }),
      choice("speech.spelling", _("Order of the letters"), speech.spelling ?? "likeliest", [
        ["likeliest", _("Likeliest first")],
        ["alphabet", _("Always the same")],
      ]),
      tick("speech.adapt_pace", _("Follow the wearer's own speed"), speech.adapt_pace),
    ],
    tests: [[_("Test"), count]],
  };
}

/** A switch is named by its route, since both built-in ones give the same command. */
function rolesCard({ speech }, routes) {
  const switches = [["jaw", _("Jaw switch")], ["eyelid", _("Eyelid switch")]].filter(([route]) =>
    routes.includes(route)
  );
  return {
    title: _("Switches"),
    hint: _("With two, either can select, or one can move the highlight on while the other selects."),
    fields: [
      choice("speech.select", _("Selects"), speech.select, [["", _("Any switch")], ...switches]),
      choice("speech.step", _("Moves on"), speech.step, [["", _("Velle, by itself")], ...switches]),
      tick(
        "speech.switch_wakes",
        _("Save the wearer's effort: a switch only wakes and confirms, and the other model chooses"),
        speech.switch_wakes,
      ),
      tick("speech.adapt_threshold", _("Grow more sensitive if the wearer weakens"), speech.adapt_threshold),
    ],
    tests: [],
  };
}

function pauseCard({ pause }, commands) {
  const options = [["", "–"], ...commands.map((label) => [label, capital(named(label))])];
  const steps = Array.from(
    { length: Math.max(SEQUENCE_STEPS, pause.sequence.length) },
    (_none, index) => choice("", _("Command {n}", { n: index + 1 }), pause.sequence[index] ?? "", options),
  );
  async function test() {
    const judged = ({ device }) => device?.paused;
    if (judged(latest.state)) return [_("All commands are paused."), { judged }];
    const answer = await ask("set_paused", { paused: true, for_s: TEST_PAUSE_S });
    return answer && [_("Commands pause for {n} seconds, and the device says so.", { n: TEST_PAUSE_S }), { judged }];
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
        decimals: true,
        required: true,
      }),
    ],
    tests: [[_("Test"), test]],
  };
}

function nightCard({ turns }) {
  const [from, to = ""] = turns.night.split("-").map((time) => time.trim() && time.trim().padStart(5, "0"));
  const times = [text("", _("From"), from, { type: "time" }), text("", _("Until"), to, { type: "time" })];
  const hours = group(
    "turns.night",
    _("Leave both empty for none"),
    times,
    (pair) => (pair.some(Boolean) ? pair.join("-") : ""),
  );
  const fault = () => (Boolean(times[0].read()) === Boolean(times[1].read()) ? "" : _("Give both times, or neither."));
  async function test() {
    const { clock: time, night } = (await look("get_settings"))?.result ?? {};
    return time && [
      night
        ? _("The device's clock says {time}, which is in the night hours.", { time })
        : _("The device's clock says {time}, which is outside the night hours.", { time }),
    ];
  }
  return {
    title: _("Night hours"),
    hint: _(
      "With imagined movement, a resting device sounds its soft tones less often. With flicker it shows no light, so only a switch or a carer can wake it.",
    ),
    fields: [checked(hours, fault)],
    tests: [[_("Test"), test]],
  };
}

function flickerCard({ flicker }) {
  const limits = { min: 7, max: 23, decimals: true, required: true };
  const rates = flicker.rates_hz.map((hz, at) => number("", _("Light {n}", { n: at + 1 }), hz, limits));
  return {
    title: _("Flicker"),
    hint: _(
      "Flickering light can cause a seizure, even in someone who has never had one. Does the wearer, or anyone who will see the screen, have epilepsy? Have they or a close relative ever had a seizure? If so, or if you don't know, leave it off and ask their doctor. Stop at once for twitching, dizziness or a headache.",
    ),
    fields: [
      tick("flicker.on", _("I have asked, and the answers are no. Turn flicker on"), flicker.on),
      group("flicker.rates_hz", _("Flashes a second"), rates, (values) => values),
    ],
    tests: [],
  };
}

async function testBell() {
  if (await ring()) return [_("That is how a call rings on this page, while its screen is on.")];
  return [_("This browser would not make a sound."), { grade: "off" }];
}

const cards = ({ values, choices }) => [
  {
    title: _("Language"),
    hint: _("For the voice, the phrases and this page. Phrases that you have edited stay as they are."),
    fields: [
      choice(
        "language",
        _("Language"),
        values.language || latest.state?.language || "en",
        Object.entries(choices.languages),
      ),
    ],
    tests: [[_("Test"), sample(false)]],
  },
  { title: _("EEG board and pins"), fields: boardFields(values), tests: [[_("Test"), testBoard]] },
  {
    title: _("Voice and volume"),
    fields: [
      choice(
        "speech.voice",
        _("Voice"),
        values.speech.voice,
        choices.voices.map((voice) => [voice.value, voiceName(voice)]),
      ),
      slider("sound.volume", _("Volume"), values.sound.volume, { min: 0.05, max: 1, step: 0.05 }),
      choice("sound.speaker", _("Speaker, for phrases"), values.sound.speaker, soundCards(choices.sound_devices)),
      choice("sound.earphone", _("Earphone, for choices"), values.sound.earphone, soundCards(choices.sound_devices)),
      tick("speech.prompts", _("Read out each choice"), values.speech.prompts),
    ],
    tests: [[_("Test"), sample(false)], [_("Test the earphone"), sample(true)]],
  },
  paceCard(values),
  rolesCard(values, choices.routes),
  pauseCard(values, choices.commands),
  {
    title: _("Call bell"),
    hint: _("An urgent phrase rings until someone acknowledges it. This must never be the only way to call for help."),
    fields: [tick("call.long_clench", _("A long clench calls too, even in a pause"), values.call.long_clench)],
    tests: [[_("Test"), testBell]],
  },
  nightCard(values),
  flickerCard(values),
];

const shown = [];

on("settings", ({ settings, overridden }) => {
  const damaged = _("The settings file is damaged or gone. Check the settings, and save them again.");
  setNote(byId("settings-problem"), settings.problem && !latest.state?.device?.problems.settings ? damaged : "");
  byId("overridden").hidden = !overridden;
  cards(settings).forEach((card, at) => {
    if (shown[at]) return shown[at].follow(card.fields);
    shown[at] = new SettingsCard({ ...card, save });
    byId("settings-cards").append(shown[at].form);
  });
});

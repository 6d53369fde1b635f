// Banked messages in the phrase editor: one phrase's recording, and many at once by their files' names.

import { latest, tell } from "../connection.js";
import { byId, el, fill, note } from "../dom.js";
import { explain, unsent } from "../refusals.js";
import { _ } from "../words.js";

// The device's own rate, at which a file is a quarter of a phone's WAV.
const RATE_HZ = 22050;
const BUTTONS_IN_A_ROW = 6;
const ACCEPTED = "audio/*,.m4a,.mp3,.wav,.ogg,.opus,.flac,.aac,.amr,.caf,.3gp";
const SYSTEM_FILE = /^\.|^(thumbs\.db|desktop\.ini)$/i;

const player = new Audio();
// For each button, the recording that it last had and the words that were recorded.
const recorded = new WeakMap();
let nUploads = 0;

export const isUploading = () => nUploads > 0;

const wordsOf = (button) =>
  button.say?.trim() || (button.page || button.action || button.type || button.output ? "" : button.label.trim());

/** A file's name can't hold every mark. Apostrophes and accents stay: "I'll" is not "ill". */
const bare = (text) =>
  text.normalize("NFC").toLowerCase().replaceAll("’", "'").replace(/[\s_¿?¡!…"“”]+|[.,:;]+(?!\d)/g, " ")
    .replace(/ +/g, " ").trim();

const spokenBy = (button) => bare(wordsOf(button) || (button.urgent ? button.label : ""));

function wavOf(audio) {
  const channels = Array.from({ length: audio.numberOfChannels }, (_none, index) => audio.getChannelData(index));
  const view = new DataView(new ArrayBuffer(44 + 2 * audio.length));
  for (const [text, at] of Object.entries({ "RIFF": 0, "WAVEfmt ": 8, "data": 36 })) {
    new Uint8Array(view.buffer).set(new TextEncoder().encode(text), at);
  }
  const sizes = { 4: 36 + 2 * audio.length, 16: 16, 24: RATE_HZ, 28: 2 * RATE_HZ, 40: 2 * audio.length };
  for (const [at, value] of Object.entries(sizes)) view.setUint32(Number(at), value, true);
  for (const [at, value] of [[20, 1], [22, 1], [32, 2], [34, 16]]) view.setUint16(at, value, true);
  for (let index = 0; index < audio.length; index++) {
    const mean = channels.reduce((sum, samples) => sum + samples[index], 0) / channels.length;
    view.setInt16(44 + 2 * index, Math.round(32767 * Math.max(-1, Math.min(1, mean))), true);
  }
  return new Blob([view.buffer]);
}

/** A browser would mend a WAV file that was cut short, so that goes as it is and the device refuses it. */
async function decoded(file) {
  const content = await file.arrayBuffer();
  const view = new DataView(content);
  const stated = new TextDecoder().decode(content.slice(0, 4)) === "RIFF" && view.getUint32(4, true);
  return stated > file.size + 1 ? null : new OfflineAudioContext(1, 1, RATE_HZ).decodeAudioData(content);
}

/** Resolves to `{ key }`, or to `{ why }` not. What this browser can't decode is left to the device. */
async function store(file) {
  if (!latest.hello) return { why: explain(unsent()).text };
  const { most_bytes, most_sound_s } = latest.hello;
  if (file.size > most_bytes.sounds) return { why: _("It is larger than {n} MB.", { n: most_bytes.sounds / 1e6 }) };
  const audio = await decoded(file).catch(() => null);
  if (audio?.duration > most_sound_s) return { why: _("It is longer than {n} seconds.", { n: most_sound_s }) };
  const request = { method: "POST", body: audio ? wavOf(audio) : file, headers: { Accept: "application/json" } };
  const answer = await fetch("sounds", request).then((response) => response.json()).catch(unsent);
  return answer.error ? { why: explain(answer).text } : { key: answer.result };
}

/** An edit that ended meanwhile would lose the recordings, so it can't. */
async function uploading(work) {
  const count = (step) => {
    nUploads += step;
    for (const button of byId("editor").querySelectorAll(".switch-bar button")) button.disabled = isUploading();
  };
  count(1);
  try {
    await work();
  } finally {
    count(-1);
    byId("editor").dispatchEvent(new Event("change"));
  }
}

/** On plain HTTP a page has no microphone, but a phone's file chooser may offer its recorder. */
function choose(kind, take) {
  const input = byId("sound-files");
  Object.assign(input, { value: "", accept: ACCEPTED, multiple: kind !== "one", webkitdirectory: kind === "folder" });
  input.onchange = () => {
    const files = [...input.files];
    if (files.length) uploading(() => take(files));
  };
  input.click();
}

function hear(key) {
  player.src = `sounds/${encodeURIComponent(key)}`;
  player.play().catch(({ name }) => {
    if (name !== "AbortError") tell("refused", _("That recording can't be played. Add it again."));
  });
}

function attach(button, key, words = spokenBy(button)) {
  recorded.set(button, { key, words });
  button.sound = key;
}

/**
 * Gives a phrase's `controls`, and a `warning` that shows while they are folded away. Call `follow` whenever its words
 * may have changed: the recording is played only while they are those that it was added for.
 */
export function recordingOf(button) {
  const controls = el("div", { class: "banked stack", role: "group", "aria-label": _("Recording") });
  const warning = el("div", { class: "recording-warning", role: "status" });
  const act = (text, work) => {
    const click = () => {
      work();
      follow();
      if (!controls.contains(document.activeElement)) controls.querySelector("button").focus();
    };
    return el("button", { type: "button", click }, text);
  };
  function add() {
    const words = spokenBy(button);
    if (!words) return tell("refused", _("Type the words first, and then add their recording."));
    choose("one", async ([file]) => {
      tell("refused", "");
      const { key, why } = await store(file);
      if (why) return tell("refused", `${file.name}: ${why}`);
      attach(button, key, words);
      follow();
      controls.querySelector("button").focus();
    });
  }
  function remove() {
    recorded.delete(button);
    delete button.sound;
  }
  let shown;
  function follow() {
    const had = recorded.get(button);
    if (had?.words === spokenBy(button)) button.sound = had.key;
    else delete button.sound;
    if (shown === (shown = `${had?.key} ${button.sound}`)) return;
    const buttons = button.sound
      ? [act(_("Hear the recording"), () => hear(button.sound)), act(_("Remove the recording"), remove)]
      : [act(_("Add a recording"), add)];
    const state = button.sound ? _("It plays a recording.") : _("It uses the synthetic voice.");
    fill(controls, el("p", { class: "quiet" }, state), el("div", { class: "row" }, buttons));
    const changed = _("The words have changed, so the recording is no longer played.");
    const keep = had && !button.sound && act(_("Keep the recording"), () => attach(button, had.key));
    fill(warning, keep && note("poor", el("span", {}, changed), el("span", { class: "row" }, keep)));
  }
  if (button.sound && !recorded.has(button)) attach(button, button.sound);
  follow();
  return { controls, warning, follow };
}

/** Of the buttons that differ only in their marks, as "Yes?" and "Yes!" do, any that matches exactly is taken. */
function matching(pageSet, text) {
  const buttons = pageSet.pages.flatMap((page) => page.rows).flatMap((row) => row.buttons ?? []);
  const alike = buttons.filter((button) => !button.action && spokenBy(button) === bare(text));
  const exact = alike.filter((button) => wordsOf(button) === text);
  return exact.length ? exact : alike;
}

function newButton(page, label) {
  if (!(page.rows.at(-1)?.buttons?.length < BUTTONS_IN_A_ROW)) page.rows.push({ buttons: [] });
  const { buttons } = page.rows.at(-1);
  return buttons[buttons.push({ label }) - 1];
}

async function addMany(files, editor) {
  const news = byId("sounds-news");
  const chosen = files.filter(({ name }) => !SYSTEM_FILE.test(name));
  chosen.sort((one, other) => one.name.localeCompare(other.name, undefined, { numeric: true }));
  const [taken, refused, name] = [new Set(), [], _("My voice")];
  let [nMatched, nNew] = [0, 0];
  for (const [index, file] of chosen.entries()) {
    fill(news, el("p", { class: "quiet" }, _("Adding {n} of {total}…", { n: index + 1, total: chosen.length })));
    const text = file.name.normalize("NFC").replace(/\.\w{2,4}$/, "").replace(/[\s_]+/g, " ").trim();
    const buttons = matching(editor.pageSet(), text);
    const { key, why } = !bare(text)
      ? { key: "", why: _("Its name has no words.") }
      : buttons.some((button) => taken.has(button))
      ? { key: "", why: _("Another file has the same words.") }
      : await store(file);
    if (why) {
      refused.push(el("li", {}, el("bdi", {}, file.name), `: ${why}`));
      continue;
    }
    if (buttons.length) nMatched++;
    else nNew += buttons.push(newButton(editor.linkedPage(name), text));
    for (const button of buttons) {
      attach(button, key);
      taken.add(button);
    }
  }
  editor.redraw();
  const lines = [
    nMatched && _("Added to existing buttons: {n}.", { n: nMatched }),
    nNew && _("New buttons on the page {name}: {n}.", { name, n: nNew }),
    _("Save the phrases to use them."),
  ];
  fill(
    news,
    taken.size > 0 && note("good", ...lines.filter(Boolean).map((line) => el("span", {}, line))),
    refused.length > 0 && note("poor", el("span", {}, _("These were not added:")), el("ul", {}, refused)),
  );
}

/** The `editor` gives its `pageSet()`, finds or makes a `linkedPage(name)`, and can `redraw()`. */
export function offerMany(editor) {
  byId("add-sounds").addEventListener("click", () => choose("many", (files) => addMany(files, editor)));
  byId("add-sound-folder").addEventListener("click", () => choose("folder", (files) => addMany(files, editor)));
}

// Tones, and a cue's word where the browser has a voice that needs no internet.

import { locale, named } from "./words.js";

// "go" and "stop" are the device's own two tones. Each hand has a pitch too, for a browser with no voice.
const TONES_HZ = { go: 784, stop: 330, left: 587, right: 988 };
const TONE_S = 0.25;
let context = null;
let speechAllowed = false;

// An iPhone's silent switch mutes every other kind of session, and with it the wearer's call.
if ("audioSession" in navigator) Object.assign(navigator.audioSession, { type: "playback" });

/** An iPhone stops sound when its screen goes dark, and stays mute until it has spoken once inside a tap. */
function wake({ isTrusted }) {
  if (!isTrusted) return;
  // This is refused only if the same tap goes on to close the context.
  context?.resume().catch(() => {});
  if (speechAllowed || !globalThis.speechSynthesis) return;
  speechSynthesis.speak(new SpeechSynthesisUtterance(""));
  speechAllowed = true;
}

// A key that works a button or a form clicks it too.
addEventListener("click", wake, { capture: true });

/** A browser lets sound start only from a tap or a key, so this is called from one. */
export function setSound(on) {
  context?.close();
  context = on ? new AudioContext() : null;
  globalThis.speechSynthesis?.getVoices();
}

/** Sounds "go", "stop", "left" or "right", and cuts short any word that is being said. */
export function tone(kind) {
  if (!context) return;
  globalThis.speechSynthesis?.cancel();
  play(context, TONES_HZ[kind], 0.25, 0, TONE_S);
}

/** One fading note. */
export function play(audio, hz, gain, afterS, lengthS) {
  const startS = audio.currentTime + afterS;
  const wave = new OscillatorNode(audio, { frequency: hz });
  const volume = new GainNode(audio);
  volume.gain.setValueAtTime(gain, startS).linearRampToValueAtTime(0, startS + lengthS);
  wave.connect(volume).connect(audio.destination);
  wave.start(startS);
  wave.stop(startS + lengthS);
}

/** Opens a trial: a tone, and then its word. */
export function soundCue(word) {
  if (!context) return;
  tone(word === "left" || word === "right" ? word : "go");
  const voices = globalThis.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  const fitting = voices.filter(({ lang }) => lang.split(/[-_]/)[0] === locale.split("-")[0]);
  const voice = fitting.find(({ lang }) => lang === navigator.language) ?? fitting[0];
  if (!voice) return;
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(named(word)), { voice }));
}

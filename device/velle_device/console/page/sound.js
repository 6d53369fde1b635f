// Tones, and a cue's word where the browser has a voice that needs no internet.

// "go" and "stop" are the device's own two tones. Each hand has a pitch too, for a browser with no voice.
const TONES_HZ = { go: 784, stop: 330, left: 587, right: 988 };
const TONE_S = 0.25;
let context = null;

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
  const wave = new OscillatorNode(context, { frequency: TONES_HZ[kind] });
  const volume = new GainNode(context);
  volume.gain.setValueAtTime(0.25, context.currentTime).linearRampToValueAtTime(0, context.currentTime + TONE_S);
  wave.connect(volume).connect(context.destination);
  wave.start();
  wave.stop(context.currentTime + TONE_S);
}

/** Opens a trial: a tone, and then its word. */
export function soundCue(word) {
  if (!context) return;
  tone(word === "left" || word === "right" ? word : "go");
  const voices = globalThis.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  const voice = voices.find(({ lang }) => lang === navigator.language) ?? voices.find(({ lang }) => /^en/.test(lang));
  if (!voice) return;
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(word), { voice }));
}

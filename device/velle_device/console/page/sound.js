// A tone for each cue, and then its word where the browser has a voice that needs no internet.

const TONE_S = 0.14;
let context = null;

/** A browser lets sound start only from a tap or a key, so this is called from one. */
export function setSound(on) {
  context?.close();
  context = on ? new AudioContext() : null;
  globalThis.speechSynthesis?.getVoices();
}

export function sound(word, hz) {
  if (!context) return;
  const tone = new OscillatorNode(context, { frequency: hz });
  const volume = new GainNode(context);
  volume.gain.setValueAtTime(0.25, context.currentTime).linearRampToValueAtTime(0, context.currentTime + TONE_S);
  tone.connect(volume).connect(context.destination);
  tone.start();
  tone.stop(context.currentTime + TONE_S);

  const voices = globalThis.speechSynthesis?.getVoices().filter((voice) => voice.localService) ?? [];
  const voice = voices.find(({ lang }) => lang === navigator.language) ?? voices.find(({ lang }) => /^en/.test(lang));
  if (!voice) return;
  speechSynthesis.cancel();
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(word), { voice }));
}

// The call bell. It shows and rings over every view, until someone acknowledges it or the wearer cancels.

import { ask, on } from "../connection.js";
import { byId, el, fill, sleep } from "../dom.js";
import { play } from "../sound.js";
import { _ } from "../words.js";

const RING_EVERY_MS = 2000;
const CHIME_HZ = [1319, 1047, 1319, 1047];
const NOTE_S = 0.25;

const banner = byId("call");
// The cues' own sound can be turned off, so the bell has a context to itself.
const audio = new AudioContext();
let calling = null;
let ringing;

/** Resolves to whether the browser let it sound. */
export async function ring() {
  // It never settles in a page that nobody has touched, hence the race.
  await Promise.race([audio.resume(), sleep(NOTE_S)]);
  if (audio.state === "running") CHIME_HZ.forEach((hz, index) => play(audio, hz, 0.6, index * NOTE_S, NOTE_S));
  if (navigator.userActivation?.hasBeenActive) navigator.vibrate?.(CHIME_HZ.length * NOTE_S * 1000);
  return audio.state === "running";
}

function show(text) {
  if (text === calling) return;
  calling = text;
  banner.hidden = text === null;
  clearInterval(ringing);
  if (text === null) return fill(byId("call-text"));
  fill(byId("call-text"), el("span", {}, _("The wearer is calling")), el("b", { dir: "auto" }, text));
  ringing = setInterval(ring, RING_EVERY_MS);
  ring();
}

/** A run of cues or a preview covers the page, and leaves nothing under it within reach. */
function place() {
  const holder = document.querySelector("dialog[open]")?.firstElementChild ?? byId("alerts");
  if (banner.parentNode !== holder) holder.prepend(banner);
}

// A call outlasts the loss of the device or the connection: nobody has heard it yet.
on("state", ({ device }) => device && show(device.call ?? null));
for (const dialog of document.querySelectorAll("dialog")) {
  new MutationObserver(place).observe(dialog, { attributeFilter: ["open"] });
}

// With no device to tell, the page at least stops ringing. The call is back as soon as the device is.
byId("acknowledge").addEventListener("click", async () => (await ask("acknowledge")) || show(null));

// A browser lets sound start only from a tap or a key, and a phone stops it again when its screen goes dark.
for (const type of ["click", "keydown"]) addEventListener(type, () => audio.resume(), { capture: true });
audio.onstatechange = () => (byId("muted").hidden = audio.state === "running");
byId("muted").hidden = audio.state === "running";

// Flickering targets. Nothing else on any page flashes, so the limits that keep it safe are all here.

import { el, fill } from "./dom.js";
import { _ } from "./words.js";

// WCAG 2.3.1 allows a quarter of 341 by 256 pixels. All targets together stay under that, wherever they stand.
const MOST_AREA_PX = 20000;
const WIDEST_PX = 92;
// A screen's light is about this power of the level that it is given, and it is the light that must be a sine.
const GAMMA = 2.2;
// One lone frame at 60 Hz may be late. Each frame has its own time stamp, so the next is right again.
const MOST_LOST_MS = 25;
const LEAST_FRAMES_A_CYCLE = 2.2;
// The device sends eight times a second. With no word from it for this long, the link is taken for lost.
const SILENCE_MS = 1000;

export const DROPPED_FRAMES = _(
  "This screen dropped frames, so that did not count. Turn off power saving, and close other apps.",
);

/** Whether frames with these time stamps showed this rate from first to last. */
export function isWhole(stampsMs, hz) {
  const gaps = stampsMs.slice(1).map((stamp, at) => stamp - stampsMs[at]);
  const usual = gaps.toSorted((a, b) => a - b)[gaps.length >> 1];
  const lost = gaps.filter((gap) => gap > 1.5 * usual).reduce((sum, gap) => sum + gap - usual, 0);
  return lost <= MOST_LOST_MS && 1000 / usual >= LEAST_FRAMES_A_CYCLE * hz;
}

/** A row of targets, each at a place of its own. `onStop` is told whether a flicker was drawn whole. */
export class Targets {
  #holder;
  #onStop;
  #lights = new Map();
  #run = null;
  #silence;

  constructor(holder, onStop) {
    [this.#holder, this.#onStop] = [holder, onStop];
    document.addEventListener("visibilitychange", () => this.stop(false));
    visualViewport.addEventListener("resize", () => this.#size());
  }

  get isFlickering() {
    return this.#run !== null;
  }

  /** Each is `{ command, shown, ringed, below }`. One that is not shown keeps its place. */
  set(targets) {
    this.stop(false);
    this.#lights.clear();
    const place = ({ command, shown, ringed = false, below }) => {
      const light = el("div", { class: "light" });
      if (shown) this.#lights.set(light, parseFloat(command));
      return el(
        "div",
        { class: "target", "data-command": command, "data-ringed": ringed },
        shown && light,
        shown && below,
      );
    };
    fill(this.#holder, targets.map(place));
    this.#size();
  }

  /** It ends by itself after `seconds`, or once `keep` is no longer called. */
  start(seconds) {
    const run = this.#run = { stamps: [], endsMs: performance.now() + 1000 * seconds };
    const frame = (stampMs) => {
      if (run !== this.#run) return;
      run.stamps.push(stampMs);
      if (stampMs > run.endsMs) return this.stop();
      for (const [light, hz] of this.#lights) {
        const share = (1 + Math.sin((2 * Math.PI * hz * (stampMs - run.stamps[0])) / 1000)) / 2;
        light.style.opacity = share ** (1 / GAMMA);
      }
      requestAnimationFrame(frame);
    };
    requestAnimationFrame(frame);
    this.keep();
  }

  keep() {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.stop(false), SILENCE_MS);
  }

  stop(finished = true) {
    const run = this.#run;
    if (!run) return;
    this.#run = null;
    for (const light of this.#lights.keys()) light.style.opacity = "";
    this.#onStop(finished && isWhole([...run.stamps, performance.now()], Math.max(...this.#lights.values())), finished);
  }

  /** A page that is pinched larger must not make the flashing area larger. */
  #size() {
    const fairPx = Math.sqrt((4 * MOST_AREA_PX) / (Math.PI * Math.max(this.#lights.size, 1)));
    const px = Math.min(WIDEST_PX, fairPx) / Math.max(visualViewport.scale, 1);
    this.#holder.style.setProperty("--light", `${Math.floor(px)}px`);
  }
}

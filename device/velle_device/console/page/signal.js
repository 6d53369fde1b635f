// The last few seconds of each electrode, for drawing. Nothing here reaches a decision.

export const WINDOW_S = 5;
const DRIFT_HZ = 0.7;
const MAINS_HZ = [50, 60];
const NOTCH_WIDTH_HZ = 4;

/** Zeros on the unit circle at `hz`, with poles just inside them. */
function notch(hz, rateHz) {
  const twiceCos = 2 * Math.cos((2 * Math.PI * hz) / rateHz);
  const pull = 1 - (Math.PI * NOTCH_WIDTH_HZ) / rateHz;
  const gain = (1 - pull * twiceCos + pull * pull) / (2 - twiceCos);
  let [x1, x2, y1, y2] = [0, 0, 0, 0];
  return (x) => {
    const y = gain * (x - twiceCos * x1 + x2) + pull * twiceCos * y1 - pull * pull * y2;
    [x1, x2, y1, y2] = [x, x1, y, y1];
    return y;
  };
}

/** Takes out the offset and the mains hum, which are many times the size of all else in a raw trace. */
function steadier(rateHz) {
  const notches = MAINS_HZ.filter((hz) => hz < rateHz / 2).map((hz) => notch(hz, rateHz));
  let level;
  return (uv) => {
    level ??= uv;
    level += ((uv - level) * 2 * Math.PI * DRIFT_HZ) / rateHz;
    return notches.reduce((value, filter) => filter(value), uv - level);
  };
}

/** The rows of a tick's samples, which come as float32 in base64. */
export function decodeRows(text, nRows) {
  const samples = new Float32Array(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
  const length = Math.floor(samples.length / nRows);
  return Array.from({ length: nRows }, (_, row) => samples.subarray(row * length, (row + 1) * length));
}

export class Trace {
  #steady = null;

  constructor(rateHz, raw) {
    this.rateHz = rateHz;
    this.raw = raw;
    this.samplesUv = new Float32Array(Math.round(WINDOW_S * rateHz)).fill(NaN);
  }

  /** A lost sample, or a faulty electrode's, leaves a gap. */
  push(rowUv, faulty) {
    const added = rowUv.slice(-this.samplesUv.length).map((uv) => {
      if (Number.isNaN(uv) || faulty) {
        this.#steady = null;
        return NaN;
      }
      return this.raw ? (this.#steady ??= steadier(this.rateHz))(uv) : uv;
    });
    this.samplesUv.copyWithin(0, added.length);
    this.samplesUv.set(added, this.samplesUv.length - added.length);
  }

  /** Microvolts at each whole frequency from 1 Hz: Welch's method, in Hann windows of a second. */
  spectrum(topHz) {
    const n = Math.round(this.rateHz);
    const starts = [];
    for (let start = 0; start + n <= this.samplesUv.length; start += n >> 1) starts.push(start);
    const cos = Float32Array.from({ length: n }, (_, i) => Math.cos((2 * Math.PI * i) / n));
    const sin = Float32Array.from({ length: n }, (_, i) => Math.sin((2 * Math.PI * i) / n));
    return Array.from({ length: Math.min(topHz, n >> 1) }, (_, index) => {
      let power = 0;
      for (const start of starts) {
        let [real, imaginary] = [0, 0];
        for (let i = 0; i < n; i++) {
          const value = (this.samplesUv[start + i] || 0) * (1 - cos[i]);
          real += value * cos[(i * (index + 1)) % n];
          imaginary += value * sin[(i * (index + 1)) % n];
        }
        power += real * real + imaginary * imaginary;
      }
      return (2 * Math.sqrt(power / starts.length)) / n;
    });
  }
}

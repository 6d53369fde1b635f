// Draws traces and spectra in the page's own colours.

import { _ } from "../words.js";

const ROW_UV = 110;
// A panel narrower than this shows only the newer half of the signal.
const NARROW_PX = 260;
const LEAST_ROW_PX = 24;
const TOP_HZ = 45;
const DECADES = [0.1, 1, 10];
const SPECTRUM_UV = [0.05, 60];

/** A cleared context in CSS pixels, at the screen's own resolution. */
function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const style = getComputedStyle(canvas);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const colour = (name) => style.getPropertyValue(name);
  Object.assign(pen, { font: `12px ${style.fontFamily}`, fillStyle: colour("--quiet"), textBaseline: "middle" });
  return { pen, width, height, colour };
}

/** Lifts the pen at each NaN. */
function line(pen, values, x, y) {
  pen.beginPath();
  let down = false;
  values.forEach((value, index) => {
    if (!Number.isNaN(value)) pen[down ? "lineTo" : "moveTo"](x(index), y(value));
    down = !Number.isNaN(value);
  });
  pen.stroke();
}

/** The microvolts that a row's height stands for. A wild electrode is shrunk, or it would blot out its neighbours. */
export function rowScaleUv({ samplesUv }) {
  const meanUv = samplesUv.reduce((sum, uv) => sum + Math.abs(uv || 0), 0) / samplesUv.length;
  return ROW_UV * 2 ** Math.max(0, Math.ceil(Math.log2((4 * meanUv) / ROW_UV)));
}

/** One row for each name in `scalesUv`. With no traces at all, it shows `absent`. */
export function drawTraces(canvas, scalesUv, traces, absent) {
  const names = [...scalesUv.keys()];
  canvas.style.minHeight = `${(names.length + 1) * LEAST_ROW_PX}px`;
  const { pen, width, height, colour } = prepare(canvas);
  const [left, rowHeight] = [36, height / (names.length + 1)];
  if (!traces.size) {
    pen.textAlign = "center";
    return pen.fillText(absent, width / 2, height / 2);
  }
  names.forEach((name, row) => {
    const middle = (row + 1) * rowHeight;
    const trace = traces.get(name);
    pen.fillText(name, 6, middle, left - 8);
    if (!trace) return;
    pen.strokeStyle = colour(trace.raw ? "--quiet" : "--accent");
    const samplesUv = trace.samplesUv.subarray(width < NARROW_PX ? trace.samplesUv.length >> 1 : 0);
    if (samplesUv.every(Number.isNaN)) return pen.fillText(_("No signal"), left + 8, middle);
    const step = (width - left - 6) / samplesUv.length;
    line(pen, samplesUv, (index) => left + index * step, (uv) => middle - (uv / scalesUv.get(name)) * rowHeight);
  });
}

export function drawSpectrum(canvas, traces) {
  const { pen, width, height, colour } = prepare(canvas);
  const [left, bottom] = [46, height - 20];
  const [low, high] = SPECTRUM_UV.map(Math.log);
  const x = (hz) => left + ((hz - 1) / (TOP_HZ - 1)) * (width - left);
  const y = (uv) => bottom * (1 - Math.min(Math.max((Math.log(uv) - low) / (high - low), 0), 1));
  pen.strokeStyle = colour("--line");
  for (const uv of DECADES) {
    pen.fillText(`${uv} µV`, 0, y(uv));
    line(pen, [uv, uv], (end) => (end ? width : left), y);
  }
  Object.assign(pen, { textAlign: "center", lineWidth: 2, lineJoin: "round" });
  for (let hz = 10; hz < TOP_HZ; hz += 10) pen.fillText(`${hz} Hz`, x(hz), height - 8);
  for (const trace of traces.filter(Boolean)) {
    pen.strokeStyle = colour(trace.raw ? "--quiet" : "--accent");
    pen.setLineDash(trace.raw ? [4, 4] : []);
    line(pen, trace.spectrum(TOP_HZ), (index) => x(index + 1), y);
  }
}

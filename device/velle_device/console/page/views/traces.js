// The live signal: raw beside cleaned, and one electrode's spectrum.

import { on } from "../connection.js";
import { byId, el, fill, setText, whenChanged } from "../dom.js";
import { decodeRows, Trace } from "../signal.js";
import { _ } from "../words.js";
import { drawSpectrum, drawTraces, rowScaleUv } from "./plots.js";

// No faster than the device's own steps, however quickly a file is played.
const DRAW_EVERY_MS = 100;

let raw = new Map();
let cleaned = new Map();
let drawnAt = 0;

const lay = whenChanged((names, rateHz, cleanedNames, cleanedRateHz) => {
  raw = new Map(names.map((name) => [name, new Trace(rateHz, true)]));
  cleaned = new Map(cleanedNames.map((name) => [name, new Trace(cleanedRateHz, false)]));
  fill(byId("spectrum-of"), names.map((name) => el("option", { value: name }, name)));
});

function hint({ models: [model], state }) {
  if (!model) return _("Ask the wearer to blink, and look for the bump. Cleaning starts once a model is installed.");
  if (model.decoder === "switch") return _("Ask the wearer to clench their jaw, and look for the burst.");
  if (state === "bad_signal") return _("Cleaning waits until the electrodes are good.");
  return _("Ask the wearer to blink. It shows on the left, and should be gone on the right.");
}

function draw() {
  const scalesUv = new Map([...raw].map(([name, trace]) => [name, rowScaleUv(trace)]));
  const chosen = byId("spectrum-of").value;
  drawTraces(byId("raw"), scalesUv, raw, _("No signal"));
  drawTraces(byId("cleaned"), scalesUv, cleaned, _("No model yet"));
  drawSpectrum(byId("spectrum"), [raw.get(chosen), cleaned.get(chosen)]);
}

on("state", ({ device }) => {
  if (!device) return;
  const [model] = device.models;
  lay(device.electrodes.map(({ name }) => name), device.rate_hz, model?.electrodes ?? [], model?.rate_hz);
  setText(byId("signal-hint"), hint(device));
});

on("tick", ({ raw_uv, cleaned_uv, faults }) => {
  for (const [traces, text] of [[raw, raw_uv], [cleaned, cleaned_uv]]) {
    const rowsUv = decodeRows(text, traces.size);
    [...traces].forEach(([name, trace], row) => {
      trace.push(rowsUv[row], faults[name] === "railed" || faults[name] === "spike");
    });
  }
  if (byId("electrodes-view").hidden || document.hidden || performance.now() < drawnAt + DRAW_EVERY_MS) return;
  drawnAt = performance.now();
  requestAnimationFrame(draw);
});

// A verdict is shown only for as long as what it judged stays the same.

import { latest, on } from "./connection.js";
import { setNote } from "./dom.js";

const shown = new Map();

/** `judged` gives what the verdict rests on, from the latest state. With no text, the note is cleared. */
export function setVerdict(node, text = "", { grade = "good", judged = (_state) => null, more = [] } = {}) {
  node.dataset.grade = grade;
  setNote(node, text, ...more);
  const basis = () => JSON.stringify([Boolean(latest.state?.device), judged(latest.state)]);
  if (text) shown.set(node, { basis, was: basis() });
  else shown.delete(node);
}

function check() {
  for (const [node, { basis, was }] of shown) if (!node.isConnected || basis() !== was) setVerdict(node);
}

on("state", check);
on("lost", () => [...shown.keys()].forEach((node) => setVerdict(node)));
addEventListener("input", check);

// Electrodes on a head seen from above, each placed by its name in the 10-10 system.

import { svg } from "../dom.js";

// Rows, in steps of 10% of the way from nose to neck, starting at the crown.
const ROWS = {
  N: 5,
  Fp: 4,
  AF: 3,
  F: 2,
  FC: 1,
  FT: 1,
  C: 0,
  T: 0,
  A: 0,
  CP: -1,
  TP: -1,
  M: -1,
  P: -2,
  PO: -3,
  O: -4,
  I: -5,
};
// Magnifies the crown, where a cap's electrodes crowd, so that their names fit.
const BULGE = 0.62;
const RADIUS = 96;

/** `[x, y]` in the map's units, or null for a name that is no site. */
export function place(name) {
  const [, row, digits] = name.match(/^([A-Za-z]+?)(z|[1-9]|10)$/) ?? [];
  if (!Object.hasOwn(ROWS, row)) return null;
  const number = Number(digits) || 0;
  let outward = Math.ceil(number / 2) / 4;
  if (number && Math.abs(ROWS[row]) >= 4) outward = 1;
  if (row === "A" || row === "M") outward = 1.25;
  const angle = (ROWS[row] * Math.PI) / 10;
  const x = (number % 2 ? -0.8 : 0.8) * outward * Math.cos(angle);
  const y = (1 - outward) * 0.2 * ROWS[row] + outward * 0.8 * Math.sin(angle);
  const scale = RADIUS * (Math.hypot(x, y) || 1) ** (BULGE - 1);
  return [x * scale, -y * scale];
}

export function drawSites(contacts) {
  const size = contacts.length > 24 ? 0.55 : contacts.length > 8 ? 0.85 : 1;
  return contacts.filter(({ name }) => place(name)).map(({ name, grade }) =>
    svg(
      "g",
      { class: "site", "data-grade": grade, transform: `translate(${place(name)}) scale(${size})` },
      svg("circle", { r: 12.4 }),
      svg("text", { y: -0.4 }, name),
      svg("use", { href: `#icon-${grade}`, x: -4.5, y: 1, width: 9, height: 9 }),
    )
  );
}

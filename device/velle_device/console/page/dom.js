// Builds the page from nodes and text. No string is ever parsed as markup.

import { _ } from "./words.js";

/** @type {(id: string) => any} */
export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

/** A function among the attributes listens to the event of that name. */
export const el = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces a node's children, leaving out any that are false or null. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const icon = (name) =>
  svg("svg", { class: "icon", "aria-hidden": "true" }, svg("use", { href: `#icon-${name}` }));

/** A grade always has its own shape and words, as well as its colour. */
export const pill = (grade, text) => el("span", { class: "pill", "data-grade": grade }, icon(grade), text);

export const note = (grade, ...lines) =>
  el("div", { class: "note", "data-grade": grade }, icon(grade), el("div", { class: "lines" }, ...lines));

/** The device's own English, folded away. */
export const forDevelopers = (detail) =>
  detail &&
  el(
    "details",
    { class: "developers" },
    el("summary", {}, _("For developers")),
    el("p", { class: "small", lang: "en" }, detail),
  );

/** A button that keeps its place and its focus while it can't be used. */
export function setUsable(button, usable) {
  button.setAttribute("aria-disabled", !usable);
}

export const isUsable = (button) => button.getAttribute("aria-disabled") !== "true";

/** Calls `draw` only with values that differ from the last, so that focus stays and screen readers don't repeat. */
export function whenChanged(draw) {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    if (key === last) return;
    last = key;
    draw(...values);
  };
}

/** Opens the browser's file chooser, and gives `take` the file. */
export function chooseFile(take) {
  const input = byId("file");
  input.value = "";
  input.onchange = () => input.files.length && take(input.files[0]);
  input.click();
}

export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Shows a `.note` that is already in the page, or hides it when there is no text. */
export function setNote(node, text, ...after) {
  node.hidden = !text;
  const key = `${node.dataset.grade} ${text}`;
  if (node.dataset.key === key && !after.length) return;
  node.dataset.key = key;
  fill(node, icon(node.dataset.grade), el("div", { class: "lines" }, el("span", {}, text), ...after));
}

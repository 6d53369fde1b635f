// The parts of a settings form. A field is `{ key, node, read }`, where `read` gives the value that it now holds.

import { el } from "../dom.js";
import { _, decimal } from "../words.js";

const labelled = (name, control) => el("label", { class: "field" }, el("span", {}, name), control);

export function text(key, name, value, attributes = {}) {
  const input = el("input", { type: "text", autocomplete: "off", autocapitalize: "none", ...attributes });
  // Last, since a slider rounds its value to the steps that it has at that moment.
  input.value = value ?? "";
  return {
    key,
    node: labelled(name, input),
    read: () => (input.type === "password" ? input.value : input.value.trim()),
  };
}

/** A browser's own number field drops a decimal comma, and makes 15 of 1,5. An empty one gives null: the default. */
export function number(key, name, value, { min, max, decimals = false, required = false }) {
  const inputmode = decimals ? "decimal" : "numeric";
  const typed = text(key, name, typeof value === "number" ? decimal(value) : "", { inputmode });
  const read = () => (typed.read() === "" ? null : Number(typed.read().replace(",", ".")));
  const range = { min: decimal(min), max: decimal(max) };
  function fault() {
    if (read() === null && !required) return "";
    const isPlain = (decimals ? /^\d*[.,]?\d+$/ : /^\d+$/).test(typed.read());
    if (isPlain && read() >= min && read() <= max) return "";
    return decimals
      ? _("Give a number from {min} to {max}.", range)
      : _("Give a whole number from {min} to {max}.", range);
  }
  return checked({ ...typed, read }, fault);
}

export function slider(key, name, value, attributes) {
  const { node, read } = text(key, name, value, { type: "range", ...attributes });
  return { key, node, read: () => Number(read()) };
}

/** `fault` gives what is wrong with the field, if anything. The browser's own words may be in another language. */
export function checked(field, fault) {
  const validate = () => field.node.querySelector("input").setCustomValidity(fault());
  field.node.addEventListener("input", validate);
  validate();
  return field;
}

export const needed = (field) => checked(field, () => (field.read() ? "" : _("Fill this in.")));

export function tick(key, name, value) {
  const input = el("input", { type: "checkbox", checked: Boolean(value) });
  return { key, node: el("label", { class: "tick whole" }, input, name), read: () => input.checked };
}

/** `options` are pairs of a value and its words. A value that is not among them is offered too. */
export function choice(key, name, value, options) {
  const all = options.some(([option]) => option === value) ? options : [...options, [value, value]];
  const select = el("select", {}, all.map(([option, words]) => el("option", { selected: option === value }, words)));
  return { key, node: labelled(name, select), read: () => all[select.selectedIndex][0] };
}

/** Several fields that make one value, by `join`. */
export function group(key, name, parts, join) {
  const node = el(
    "fieldset",
    { class: "whole" },
    el("legend", {}, name),
    el("div", { class: "fields narrow" }, parts.map((part) => part.node)),
  );
  return { key, node, read: () => join(parts.map((part) => part.read())) };
}

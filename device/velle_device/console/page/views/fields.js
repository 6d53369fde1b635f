// The parts of a settings form. A field is `{ key, node, read }`, where `read` gives the value that it now holds.

import { el, fill, setNote } from "../dom.js";
import { _ } from "../words.js";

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

/** An empty one gives null, which is the setting's default. */
export function number(key, name, value, attributes) {
  const { node, read } = text(key, name, value, { type: "number", ...attributes });
  return { key, node, read: () => (read() === "" ? null : Number(read())) };
}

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

/**
 * A card with Save and Test. `save` gets the fields that have changed, as pairs, and resolves to whether it worked.
 * Each test is a name and a function that resolves to its outcome: words, or a grade and words. It saves first.
 */
export function settingsCard({ title, hint = "", fields, save, tests, buttons = [], unsaved = false }) {
  const values = () => fields.map(({ read }) => JSON.stringify(read()));
  let saved = values();
  const changes = () => fields.filter((_field, at) => values()[at] !== saved[at]).map(({ key, read }) => [key, read()]);
  const outcome = el("div", { class: "note", "data-grade": "good", hidden: true });

  function report(result) {
    const [grade, words] = Array.isArray(result) ? result : ["good", result || ""];
    outcome.dataset.grade = grade;
    setNote(outcome, words);
  }

  async function keep() {
    report("");
    if (!form.reportValidity()) return false;
    const sent = values();
    if ((unsaved || changes().length) && !(await save(changes()))) return false;
    [saved, unsaved] = [sent, false];
    form.classList.remove("changed");
    return true;
  }

  const form = el("form", {
    class: unsaved ? "card changed" : "card",
    "aria-label": title,
    input: () => form.classList.toggle("changed", unsaved || changes().length > 0),
    submit: async (event) => {
      event.preventDefault();
      if (await keep()) report(_("Saved."));
    },
  });
  const test = ([name, run]) =>
    el("button", { type: "button", click: async () => (await keep()) && report(await run()) }, name);
  return fill(
    form,
    el("div", {}, el("h2", { tabindex: -1 }, title), hint && el("p", { class: "quiet" }, hint)),
    el("div", { class: "fields" }, fields.map(({ node }) => node)),
    el("div", { class: "row" }, el("button", { class: "save" }, _("Save")), tests.map(test), buttons),
    el("div", { role: "status", class: "outcome" }, outcome),
  );
}

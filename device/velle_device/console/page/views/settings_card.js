// A card of settings, with Save and Test. It follows what is stored, and never drops what a carer has typed.

import { ask, latest, look, on, onStored, tell } from "../connection.js";
import { byId, el, fill, setNote } from "../dom.js";
import { setVerdict } from "../verdicts.js";
import { _ } from "../words.js";

let version = null;
let nSaving = 0;

function show(view) {
  version = view.settings.version;
  tell("settings", view);
}

async function refresh() {
  if (byId("settings-view").hidden) return;
  const answer = await look("get_settings");
  if (answer && !nSaving) show(answer.result);
}

/** Resolves to whether it worked. `done` is called before the cards are drawn again. */
export async function saveSettings(changes, done) {
  nSaving++;
  const answer = await ask("save_settings", { changes, version });
  nSaving--;
  if (!answer) {
    await refresh();
    return false;
  }
  done();
  show(answer.result);
  return true;
}

const controls = (node) => [...node.querySelectorAll("input, select")];
const valueOf = ({ read }) => JSON.stringify(read());

function copyTyped(from, to) {
  controls(from.node).forEach((control, at) => {
    const other = controls(to.node)[at];
    if (!other) return;
    if (control.options) {
      const same = [...other.options].find(({ text }) => text === control.selectedOptions[0].text);
      if (same) same.selected = true;
    } else Object.assign(other, { value: control.value, checked: control.checked });
    for (const type of ["input", "change"]) other.dispatchEvent(new Event(type, { bubbles: true }));
  });
}

/**
 * `save` gets the fields that have changed, as pairs, and the `done` for `saveSettings`. Each test is a name, and a
 * function that takes the fields' values by key and resolves to `[words, options]` for `setVerdict`. It saves first.
 */
export class SettingsCard {
  #fields = [];
  #stored = new Map();
  #words = "";
  #save;
  #holder = el("div", { class: "fields" });
  #outcome = el("div", { class: "note", hidden: true });
  #clash = el("div", { class: "note", "data-grade": "poor", hidden: true });
  /** It is not among the stored settings, whatever its fields hold. */
  isNew = false;

  constructor({ title, hint = "", fields, save, tests, buttons = [] }) {
    this.#save = save;
    const test = ([name, run]) => el("button", { type: "button", click: () => this.#keep(run) }, name);
    const submit = (event) => {
      event.preventDefault();
      this.#keep(() => [_("Saved.")]);
    };
    this.form = el(
      "form",
      { class: "card", "aria-label": title, input: () => this.mark(), submit },
      el("div", {}, el("h2", { tabindex: -1 }, title), hint && el("p", { class: "quiet" }, hint)),
      this.#holder,
      this.#clash,
      el("div", { class: "row" }, el("button", { class: "save" }, _("Save")), tests.map(test), buttons),
      el("div", { role: "status", class: "outcome" }, this.#outcome),
    );
    this.follow(fields);
  }

  get edited() {
    return this.#fields.filter((field) => valueOf(field) !== this.#stored.get(field.key));
  }

  /** Takes the fields as they are stored now. What has been typed and not saved is carried over. */
  follow(fields) {
    const stored = new Map(fields.map((field) => [field.key, valueOf(field)]));
    const words = fields.map(({ node }) => node.textContent).join();
    const differs = ({ key }) => stored.get(key) !== this.#stored.get(key);
    if (words === this.#words && !fields.some(differs)) return;
    const [edited, focus] = [this.edited, controls(this.#holder).indexOf(document.activeElement)];
    if (edited.some((field) => differs(field) && valueOf(field) !== stored.get(field.key))) {
      setNote(
        this.#clash,
        _("Someone else has changed this meanwhile. What you typed is still here, and Save puts it in their place."),
      );
    }
    [this.#fields, this.#stored, this.#words] = [fields, stored, words];
    fill(this.#holder, fields.map(({ node }) => node));
    for (const field of edited) copyTyped(field, fields.find(({ key }) => key === field.key));
    controls(this.#holder)[focus]?.focus({ preventScroll: true });
    setVerdict(this.#outcome);
    this.mark();
  }

  mark() {
    if (!this.form.classList.toggle("changed", this.isNew || this.edited.length > 0)) setNote(this.#clash, "");
  }

  /** A card that is unchanged is saved too while the file is damaged, since that is how a carer mends it. */
  async #keep(run) {
    setVerdict(this.#outcome);
    if (!this.form.reportValidity()) return;
    const sent = new Map(this.#fields.map((field) => [field.key, valueOf(field)]));
    const done = () => {
      [this.#stored, this.isNew] = [sent, false];
      this.mark();
    };
    const pairs = this.edited.map(({ key, read }) => [key, read()]);
    const mends = latest.state?.device?.problems.settings;
    if ((this.isNew || pairs.length || mends) && !(await this.#save(pairs, done))) return;
    const values = () => Object.fromEntries(this.#fields.map(({ key, read }) => [key, read()]));
    const tested = JSON.stringify(values());
    const [words, options = {}] = (await run(values())) || [];
    if (tested !== JSON.stringify(values())) return;
    setVerdict(this.#outcome, words, { ...options, judged: (state) => [values(), options.judged?.(state)] });
  }
}

onStored("settings", refresh);
// The commands that a card offers are the models', and the earlier phrases come and go with an upload.
onStored("models", refresh);
onStored("phrases", refresh);
on("view", refresh);

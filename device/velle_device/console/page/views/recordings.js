// The calibrations so far: to download, or to choose for training here or elsewhere.

import { ask, latest, look, on, onStored, tell } from "../connection.js";
import { byId, el, fill, icon, setText, whenChanged } from "../dom.js";
import { _, named, shellWord, when } from "../words.js";

const TASKS = {
  hands: _("Hands"),
  switch: _("Switch"),
  eyelid: _("Eyelids"),
  eyebrow: _("Eyebrows"),
  words: _("Words"),
  alphabet: _("Alphabet"),
};

const MOST_LISTED = 8;

let recordings = [];
const ticked = new Set();

export const chosen = () => recordings.filter(({ file }) => ticked.has(file));

const total = ({ trials }) => Object.values(trials).reduce((sum, n) => sum + n, 0);

function showCommands() {
  const [first] = chosen();
  byId("train").disabled = !first;
  if (!first) return setText(byId("commands"), _("Tick a recording to see its commands."));
  const { target } = latest.hello;
  const files = chosen().map(({ file }) => shellWord(`recordings/${file}`)).join(" ");
  const decoder = first.task === "hands" ? "" : ` --decoder ${first.decoder}`;
  const lines = [
    `velle pull ${target}`,
    `velle train ${files}${decoder} -o ${first.task}.velle`,
    `velle flash ${first.task}.velle ${target}`,
  ];
  fill(byId("commands"), lines.map((line) => el("code", {}, `${line}\n`)));
}

function item(recording) {
  const { file, saved_s, trials, task } = recording;
  const change = ({ target }) => {
    ticked[target.checked ? "add" : "delete"](file);
    showCommands();
  };
  const each = Object.entries(trials).map(([label, n]) => `${n} ${named(label)}`);
  const counts = each.length > MOST_LISTED
    ? _("{n} cues of {words} words", { n: total(recording), words: each.length })
    : each.join(", ");
  return el(
    "li",
    { class: "recording" },
    el(
      "label",
      { class: "tick" },
      el("input", { type: "checkbox", checked: ticked.has(file), change }),
      el(
        "span",
        { class: "lines" },
        el("b", {}, `${TASKS[task]}: ${counts}`),
        el("span", { class: "quiet small" }, when(saved_s * 1000)),
      ),
    ),
    fileButtons(file),
  );
}

function fileButtons(file) {
  const link = { class: "button", href: `recordings/${encodeURIComponent(file)}`, download: true };
  async function remove() {
    if (!confirm(_("Delete {file} for good? Models that learned from it stay.", { file }))) return;
    if (await ask("delete_recording", { file })) {
      byId("calibrate-view").querySelector("h1").focus({ preventScroll: true });
    }
  }
  const wide = (words) => el("span", { class: "wide" }, words);
  return el(
    "span",
    { class: "row" },
    el("a", { ...link, "aria-label": _("Download {file}", { file }) }, icon("download"), wide(_("Download"))),
    el("button", { click: remove, "aria-label": _("Delete {file}", { file }) }, icon("off"), wide(_("Delete"))),
  );
}

function otherItem({ file, saved_s, n_bytes }) {
  const size = _("{n} MB", { n: Math.ceil(n_bytes / 1e6) });
  const about = el("span", { class: "quiet small" }, `${when(saved_s * 1000)} · ${size}`);
  return el(
    "li",
    { class: "recording" },
    el("span", { class: "lines" }, el("bdi", {}, file), about),
    fileButtons(file),
  );
}

const show = whenChanged(({ calibrations: found, others }) => {
  if (found[0]?.file !== recordings[0]?.file) {
    ticked.clear();
    // The sittings of an alphabet add up.
    for (const { file, task } of found) {
      if (file === found[0].file || [task, found[0].task].every((one) => one === "alphabet")) ticked.add(file);
    }
  }
  recordings = found;
  byId("recordings-card").hidden = !(found.length || others.length);
  byId("other-recordings").hidden = !others.length;
  fill(byId("other-recordings").querySelector("ul"), others.map(otherItem));
  setText(byId("saved"), _("Tick the ones to learn from. Several of one task make a better model."));
  fill(byId("recordings"), found.map(item));
  showCommands();
});

async function refresh() {
  const answer = await look("list_recordings");
  if (answer) show(answer.result);
  return Boolean(answer);
}

const refreshAfter = whenChanged(refresh);

on("hello", ({ can_train }) => {
  byId("train").parentNode.hidden = !can_train;
  byId("no-trainer").hidden = can_train;
});
onStored("recordings", () => latest.state.stage?.cue || refresh());
on("view", (view) => view === "calibrate" && refresh());
on("state", ({ device }) => device?.recording?.active === false && refreshAfter(device.recording.path));

on("ended", async (stage) => {
  if (stage?.kind !== "calibration" || !(await refresh())) return;
  const made = recordings.find(({ file }) => file === stage.file);
  if (!made) return tell("refused", _("No trial was finished, so there is nothing to train on."));
  const n = total(made);
  setText(
    byId("saved"),
    n > 1 ? _("Saved {n} trials. The next step is to train on them.", { n }) : _("Saved 1 trial."),
  );
  byId("recordings-title").focus();
  byId("recordings-card").scrollIntoView();
});

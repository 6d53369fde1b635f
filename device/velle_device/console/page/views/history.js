// The wearer's own sentences: to keep one as a button, and to erase them.

import { ask, look, onStored } from "../connection.js";
import { byId, el, fill, icon, whenChanged } from "../dom.js";
import { _ } from "../words.js";

// It stays shut until a carer opens it, for a visitor may be looking at this screen.
const fold = byId("history");

async function change(type, fields) {
  if (await ask(type, fields)) fold.querySelector("summary").focus({ preventScroll: true });
  refresh();
}

const item = (kept) => (text) => {
  const keep = el("input", {
    type: "checkbox",
    checked: kept,
    change: () => change("keep_sentence", { text, kept: !kept }),
  });
  const erase = {
    click: () => change("erase_history", { text }),
    "aria-label": `${_("Delete")}: ${text}`,
    disabled: kept,
  };
  return el(
    "li",
    { class: "recording" },
    el("label", { class: "tick", dir: "auto" }, keep, text),
    el("button", erase, icon("off")),
  );
};

const show = whenChanged(({ kept, sentences, n_texts }) => {
  const items = [...kept.map(item(true)), ...sentences.map(item(false))];
  fill(
    byId("sentences"),
    items.length ? items : el("li", { class: "quiet" }, _("The wearer has spelled nothing yet.")),
  );
  byId("erase-history").disabled = !n_texts;
});

async function refresh() {
  const answer = fold.open && (await look("get_history"));
  if (answer) show(answer.result);
}

fold.addEventListener("toggle", refresh);
onStored("said", refresh);
onStored("kept", refresh);
byId("erase-history").addEventListener("click", () => {
  if (confirm(_("Erase all that the wearer has said? Ticked sentences stay."))) change("erase_history", {});
});

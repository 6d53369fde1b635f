// Lets a carer tap through a page set, by the device's own rules, before the wearer gets it.

import { ask, upload } from "../connection.js";
import { byId, chooseFile, el, fill, forDevelopers, setNote, setText } from "../dom.js";
import { _ } from "../words.js";

const dialog = byId("preview");
// Taps are answered in the order in which they were made.
let pressed = Promise.resolve();

function show(answer) {
  if (!answer) return dialog.close();
  const { page, rows, said, sentence } = answer.result;
  const hadFocus = byId("preview-rows").contains(document.activeElement);
  const key = (row) => (label, place) => {
    const click = () => (pressed = pressed.then(async () => show(await ask("press_preview", { row, place }))));
    return el("button", { click, dir: "auto" }, label);
  };
  if (byId("preview-page").textContent !== page) dialog.scrollTop = 0;
  setText(byId("preview-page"), page);
  setText(byId("preview-said"), said.length ? _("Says: {text}", { text: said.at(-1) }) : _("Nothing said yet"));
  setText(byId("preview-sentence"), sentence && _("Sentence so far: {text}", { text: sentence }));
  fill(byId("preview-rows"), rows.map(({ buttons }, row) => el("div", { class: "row" }, buttons.map(key(row)))));
  if (hadFocus) byId("preview-page").focus({ preventScroll: true });
}

export async function preview(board, warnings = []) {
  const answer = await ask("start_preview", { board });
  if (!answer) return;
  const words = warnings.length ? _("Some of it had to be changed or left out. Look through the pages.") : "";
  setNote(byId("preview-warnings"), words, forDevelopers(warnings.join("; ")));
  dialog.showModal();
  show(answer);
}

byId("preview-close").addEventListener("click", () => dialog.close());
byId("try-file").addEventListener("click", () =>
  chooseFile(async (file) => {
    const answer = await upload("phrases/preview", file);
    if (answer) preview(answer.result.board, answer.result.warnings);
  }));

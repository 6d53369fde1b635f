// Edits the board's phrases. Whatever else the board holds goes back as it came.

import { ask } from "../connection.js";
import { byId, el, fill, icon } from "../dom.js";

const form = byId("editor");
let board = null;

const isPhrase = (button) => !(button.page || button.action || button.type);

function field(button, key, name, placeholder) {
  const input = ({ target }) => (button[key] = target.value);
  const attributes = { type: "text", value: button[key] ?? "", placeholder, maxlength: 1000, dir: "auto", input };
  return el("label", { class: "field small" }, el("span", { class: "quiet" }, name), el("input", attributes));
}

function buttonLine(row, rowIndex, button, index) {
  const tool = (name, shape, disabled, change) =>
    el(
      "button",
      { type: "button", "aria-label": `${name}: ${button.label}`, title: name, disabled, click: change },
      icon(shape),
    );
  const earlier = () => {
    row.buttons.splice(index - 1, 0, ...row.buttons.splice(index, 1));
    draw(rowIndex, index - 1);
  };
  const remove = () => {
    row.buttons.splice(index, 1);
    draw(rowIndex, index);
  };
  const fixed = button.page ? `Opens the page ${button.page}.` : "Part of how the board works.";
  return el(
    "li",
    { class: "phrase" },
    field(button, "label", button.urgent ? "Button (asks to confirm)" : "Button", ""),
    isPhrase(button) ? field(button, "say", "Says", "The same words") : el("p", { class: "quiet small" }, fixed),
    el(
      "div",
      { class: "row" },
      tool("Move earlier", "up", !index, earlier),
      tool("Remove", "off", !isPhrase(button), remove),
    ),
  );
}

function rowFields(row, rowIndex) {
  row.buttons ??= [];
  const add = () => draw(rowIndex, row.buttons.push({ label: "" }) - 1);
  const name = row.name || row.buttons[0]?.label || `Row ${rowIndex + 1}`;
  return el(
    "details",
    { class: "editor-row", name: "row" },
    el("summary", { dir: "auto" }, name),
    (row.letters || row.predictions) && el("p", { class: "quiet small" }, "Its letters and guesses stay as they are."),
    el("ul", { class: "list" }, row.buttons.map((button, index) => buttonLine(row, rowIndex, button, index))),
    el("button", { type: "button", class: "add", click: add }, icon("rest"), "Add a phrase"),
  );
}

/** Opens one row, and puts the focus on one of its buttons. */
function draw(rowIndex = 0, index = null) {
  const rows = board.pages[byId("editor-page").selectedIndex].rows.map(rowFields);
  fill(byId("editor-rows"), rows);
  rows[rowIndex].open = true;
  if (index === null) return;
  (rows[rowIndex].querySelectorAll("li")[index]?.querySelector("input") ?? rows[rowIndex].querySelector(".add"))
    .focus();
}

function setEditing(editing) {
  form.hidden = !editing;
  byId("edit").hidden = editing;
  byId("talking").hidden = byId("board-off").hidden = true;
  (editing ? form.querySelector("h2") : byId("talk-view").querySelector("h1")).focus();
}

/** A phrase that was left blank is dropped, and so is a row that has lost its last one. */
function tidied(page) {
  const rows = page.rows.map((row) => ({
    ...row,
    buttons: (row.buttons ?? [])
      .map((button) => ({ ...button, label: button.label.trim() || button.say?.trim() || "" }))
      .filter((button) => button.label || !isPhrase(button)),
  }));
  return { ...page, rows: rows.filter((row) => row.buttons.length || row.letters || row.predictions) };
}

byId("edit").addEventListener("click", async () => {
  const answer = await ask("get_board");
  if (!answer) return;
  board = answer.result;
  fill(byId("editor-page"), board.pages.map(({ name }) => el("option", {}, name)));
  draw();
  setEditing(true);
});
byId("editor-page").addEventListener("change", () => draw());
byId("editor-cancel").addEventListener("click", () => setEditing(false));
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await ask("save_board", { board: { ...board, pages: board.pages.map(tidied) } })) setEditing(false);
});

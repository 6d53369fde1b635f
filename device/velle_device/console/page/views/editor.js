// Edits the page set's pages, rows and phrases. Whatever else it holds goes back as it came.

import { ask, look, onStored, send, tell } from "../connection.js";
import { byId, el, fill, icon, setNote } from "../dom.js";
import { explain } from "../refusals.js";
import { _ } from "../words.js";
import { preview } from "./preview.js";
import { isUploading, offerMany, recordingOf } from "./sounds.js";

const form = byId("editor");
const chooser = byId("editor-page");
let pageSet = null;
// What the edit began from, by which the device keeps whatever others save meanwhile.
let base = null;

const shownPage = () => pageSet.pages[chooser.selectedIndex];
const isPhrase = (button) => !(button.page || button.action || button.type);
const isSpelling = (row) => Boolean(row.letters || row.predictions);
const isKeyboard = (row) => isSpelling(row) || row.buttons?.some((button) => button.type?.length === 1);

function field(holder, key, name, placeholder = "") {
  const input = ({ target }) => (holder[key] = target.value);
  const attributes = { type: "text", value: holder[key] ?? "", placeholder, maxlength: 1000, dir: "auto", input };
  return el("label", { class: "field small" }, el("span", { class: "quiet" }, name), el("input", attributes));
}

const action = (text, shape, click, attributes = {}) =>
  el("button", { type: "button", click, ...attributes }, icon(shape), text);

const moveEarlier = (list, index) => list.splice(index - 1, 0, ...list.splice(index, 1));

const rowName = (row, index) => row.name || row.buttons?.[0]?.label || _("Row {n}", { n: index + 1 });

/** A large page set has thousands of rows, so they are listed only once a carer asks for them. */
function mover(from, index) {
  const places = pageSet.pages.flatMap((page) => page.rows.map((row, at) => ({ page, row, at })));
  function change({ target }) {
    const { page, row, at } = places[target.selectedIndex];
    const focus = (row.buttons ??= []).push(...from.buttons.splice(index, 1)) - 1;
    chooser.selectedIndex = pageSet.pages.indexOf(page);
    draw(at, focus);
  }
  const options = places.map(({ page, row, at }) =>
    el("option", { selected: row === from }, `${page.name}: ${rowName(row, at)}`)
  );
  return el(
    "label",
    { class: "field small mover" },
    el("span", { class: "quiet" }, _("Move to the row")),
    el("select", { change }, options),
  );
}

function extras(row, button, index, recording) {
  const change = ({ target }) => (button.urgent = target.checked);
  const urgent = el("input", { type: "checkbox", checked: Boolean(button.urgent), change });
  const toggle = ({ target }) => target.open && !target.querySelector(".mover") && target.append(mover(row, index));
  return el(
    "details",
    { class: "extras small", open: Boolean(button.urgent || button.output), toggle },
    el("summary", { "aria-label": `${_("More")}: ${button.label}` }, _("More")),
    isPhrase(button) &&
      el("label", { class: "tick" }, urgent, _("Urgent: it is confirmed first, and then rings the call bell")),
    isPhrase(button) && field(button, "output", _("A name that it sends to the outputs, such as “light”")),
    recording?.controls,
  );
}

function buttonLine(row, rowIndex, button, index) {
  const tool = (name, shape, disabled, click) =>
    action("", shape, click, { "aria-label": `${name}: ${button.label}`, title: name, disabled });
  const earlier = () => {
    moveEarlier(row.buttons, index);
    draw(rowIndex, index - 1);
  };
  const remove = () => {
    row.buttons.splice(index, 1);
    draw(rowIndex, index);
  };
  const recording = isPhrase(button) || button.say || button.sound ? recordingOf(button) : null;
  const fixed = button.page ? _("Opens the page {page}.", button) : _("Part of how the board works.");
  return el(
    "li",
    { class: "phrase", input: () => recording?.follow() },
    field(button, "label", _("Button")),
    isPhrase(button)
      ? field(button, "say", _("Says"), button.output ? _("Nothing") : _("The same words"))
      : el("p", { class: "quiet small" }, fixed),
    el(
      "div",
      { class: "row" },
      tool(_("Move earlier"), "up", !index, earlier),
      tool(_("Remove"), "off", !isPhrase(button), remove),
    ),
    recording?.warning,
    extras(row, button, index, recording),
  );
}

function rowFields(row, rowIndex, rows) {
  row.buttons ??= [];
  const add = () => draw(rowIndex, row.buttons.push({ label: "" }) - 1);
  const earlier = () => {
    moveEarlier(rows, rowIndex);
    draw(rowIndex - 1, "row");
  };
  const remove = () => {
    rows.splice(rowIndex, 1);
    draw(Math.min(rowIndex, rows.length - 1), "row");
  };
  // Without its links and controls, the wearer could not reach a page, undo or pause.
  const needed = rows.length === 1 || isSpelling(row) || !row.buttons.every(isPhrase);
  return el(
    "details",
    { class: "editor-row", name: "row" },
    el("summary", { dir: "auto" }, rowName(row, rowIndex)),
    field(row, "name", _("The row's name, which is read out")),
    isSpelling(row) && el("p", { class: "quiet small" }, _("Its letters and guesses stay as they are.")),
    el("ul", { class: "list" }, row.buttons.map((button, index) => buttonLine(row, rowIndex, button, index))),
    el(
      "div",
      { class: "row" },
      action(_("Add a phrase"), "rest", add, { class: "add" }),
      action(_("Move the row up"), "up", earlier, { disabled: !rowIndex }),
      action(_("Remove the row"), "off", remove, { disabled: needed }),
    ),
  );
}

/** Opens one row. `focus` is the index of one of its buttons, or "row". */
function draw(rowIndex = 0, focus = null) {
  const rows = shownPage().rows.map(rowFields);
  fill(byId("editor-rows"), rows);
  byId("remove-page").hidden = !chooser.selectedIndex;
  const row = rows[rowIndex];
  row.open = true;
  if (focus === "row") row.firstChild.focus();
  else if (focus !== null) {
    (row.querySelectorAll("li")[focus]?.querySelector("input") ?? row.querySelector(".add")).focus();
  }
}

function showPage(index, focus = null) {
  fill(chooser, pageSet.pages.map(({ name }) => el("option", {}, name)));
  chooser.selectedIndex = index;
  draw(0, focus);
}

const isChanged = () =>
  !form.hidden &&
  (isUploading() || JSON.stringify(pageSet.pages.map(tidied)) !== JSON.stringify(base.pages.map(tidied)));

/** A phone drops a tab that is out of sight without asking, and loads it again on the carer's return. */
function keepDraft() {
  try {
    if (form.classList.toggle("unsaved", isChanged())) {
      sessionStorage.setItem("draft", JSON.stringify({ base, pageSet }));
    } else sessionStorage.removeItem("draft");
  } catch {
    // There is no room for it, so the browser asks before the page is left.
    form.classList.add("changed");
  }
}

function open(stored, draft = structuredClone(stored)) {
  const name = !form.hidden && shownPage().name;
  [base, pageSet] = [stored, draft];
  showPage(Math.max(pageSet.pages.findIndex((page) => page.name === name), 0));
}

function setEditing(editing) {
  form.hidden = !editing;
  form.classList.remove("changed");
  setNote(byId("editor-clash"), "");
  fill(byId("sounds-news"));
  keepDraft();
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
  return { ...page, rows: rows.filter((row) => row.buttons.length || isSpelling(row)) };
}

const newRow = () => ({ buttons: [{ label: "" }] });

function addPage() {
  const name = prompt(_("What is the new page called?"))?.trim();
  if (!name) return;
  if (pageSet.pages.some((page) => page.name === name)) {
    return tell("refused", _("There is a page of that name already."));
  }
  linkedPage(name).rows.push(newRow());
  showPage(pageSet.pages.length - 1, 0);
}

/** The wearer reaches a new page by a button on the first, beside the other links. */
function linkedPage(name) {
  const known = pageSet.pages.find((page) => page.name === name);
  if (known) return known;
  const { rows } = pageSet.pages[0];
  const topics = new Set(pageSet.pages.filter((page) => !page.rows.some(isKeyboard)).map((page) => page.name));
  const nLinks = (row) => row.buttons?.filter((button) => topics.has(button.page)).length ?? 0;
  const [links] = rows.filter(nLinks).sort((one, other) => nLinks(other) - nLinks(one));
  if (links) links.buttons.push({ label: name, page: name });
  else rows.push({ buttons: [{ label: name, page: name }] });
  return pageSet.pages[pageSet.pages.push({ name, rows: [] }) - 1];
}

/** A button that also says something keeps its phrase, and loses only its link. */
function removePage() {
  const { name } = shownPage();
  if (!confirm(_("Remove the page {name}, with all its phrases?", { name }))) return;
  pageSet.pages.splice(chooser.selectedIndex, 1);
  for (const row of pageSet.pages.flatMap((page) => page.rows)) {
    row.buttons = (row.buttons ?? []).flatMap((button) => {
      if (button.page !== name) return [button];
      return button.say || button.output ? [{ ...button, page: "" }] : [];
    });
  }
  showPage(0);
  chooser.focus();
}

async function save(from = base) {
  const pages = pageSet.pages.map(tidied);
  const empty = pages.findIndex((page) => !page.rows.length);
  if (empty >= 0) {
    showPage(empty, 0);
    return tell("refused", _("The page {name} is empty. Give it a phrase, or remove it.", pages[empty]));
  }
  const answer = await send("save_board", { board: { ...pageSet, pages }, base: from });
  if (!answer.error) return setEditing(false);
  if (!answer.clash) return tell("refused", explain(answer, "save_board"));
  const insist = el("button", { type: "button", click: () => save(null) }, _("Save mine in their place"));
  setNote(byId("editor-clash"), explain(answer).text, el("span", { class: "row" }, insist));
  insist.focus();
}

byId("edit").addEventListener("click", async () => {
  const answer = await ask("get_board");
  if (!answer) return;
  open(answer.result);
  setEditing(true);
});
onStored("phrases", async () => {
  const answer = !(form.hidden || isChanged()) && (await look("get_board"));
  if (answer && !(form.hidden || isChanged()) && JSON.stringify(answer.result) !== JSON.stringify(base)) {
    open(answer.result);
  }
});
for (const type of ["input", "change", "click"]) form.addEventListener(type, keepDraft);
chooser.addEventListener("change", () => draw());
byId("add-row").addEventListener("click", () => draw(shownPage().rows.push(newRow()) - 1, 0));
byId("try-pages").addEventListener("click", () => preview({ ...pageSet, pages: pageSet.pages.map(tidied) }));
offerMany({ pageSet: () => pageSet, linkedPage, redraw: () => showPage(chooser.selectedIndex) });
byId("add-page").addEventListener("click", addPage);
byId("remove-page").addEventListener("click", removePage);
byId("editor-cancel").addEventListener(
  "click",
  () => (!isChanged() || confirm(_("Throw away these changes?"))) && setEditing(false),
);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  save();
});

const draft = JSON.parse(sessionStorage.getItem("draft"));
if (draft) {
  open(draft.base, draft.pageSet);
  setEditing(true);
}

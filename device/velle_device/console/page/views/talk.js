// The phrase board as the device scans it. The space bar stands in for the wearer's switch.

import { ask, on } from "../connection.js";
import { byId, el, fill, setText, whenChanged } from "../dom.js";

const HINTS = {
  scanning: "Select the row, then the phrase. The space bar selects too.",
  stepping: "One command steps and another selects. The space bar selects too.",
  asleep: "The board is resting. Select to wake it.",
};
const WAITING = "The scan waits until the device is listening.";

const showRows = whenChanged((rows) =>
  fill(
    byId("board"),
    rows.map(({ name, buttons }) =>
      el(
        "div",
        { class: "board-row" },
        el("span", { class: "row-name", dir: "auto" }, buttons.length > 1 && name),
        el("ul", {}, buttons.map((label) => el("li", { dir: "auto" }, label))),
      )
    ),
  )
);

const showScan = whenChanged((row, button) => {
  const board = byId("board");
  for (const lit of board.querySelectorAll("[aria-current]")) lit.removeAttribute("aria-current");
  const line = board.children[row];
  const lit = button === null ? line : line?.querySelectorAll("li")[button];
  lit?.setAttribute("aria-current", "true");
  // The page follows the scan, but is not pulled away from under a helper who is going through it by keyboard.
  if (!document.activeElement.matches("nav :focus-visible, #edit:focus-visible")) {
    lit?.scrollIntoView({ block: "nearest" });
  }
});

function showSpeech({ sentence, said }) {
  setText(byId("speech-kind"), sentence ? "Spelling" : said ? "Said" : "Nothing said yet");
  setText(byId("speech"), sentence || said);
  byId("speech").classList.toggle("spelling", Boolean(sentence));
}

on("tick", ({ board, state }) => {
  const editing = !byId("editor").hidden;
  byId("talking").hidden = editing || !board;
  byId("board-off").hidden = editing || Boolean(board);
  if (!board || editing || byId("talk-view").hidden) return;
  showRows(board.rows);
  showScan(board.row, board.button, board.rows);
  showSpeech(board);
  setText(byId("scan-hint"), state === "paused" ? WAITING : HINTS[board.state]);
});

byId("board-on").addEventListener("click", async () => {
  const answer = await ask("get_board");
  if (answer && (await ask("save_board", { board: answer.result }))) byId("talk-view").querySelector("h1").focus();
});

byId("press").addEventListener("click", () => ask("press"));

// A button takes the space bar as it is let go, which is too late for a scan.
function takeSpace(event) {
  const elsewhere = event.target.matches("button:not(#press), input, select, summary");
  if (event.key !== " " || elsewhere || byId("talk-view").hidden || byId("talking").hidden) return;
  event.preventDefault();
  if (event.type === "keydown" && !event.repeat) ask("press");
}

addEventListener("keydown", takeSpace);
addEventListener("keyup", takeSpace);

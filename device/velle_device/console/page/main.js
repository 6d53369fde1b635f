// Starts the page, and shows the view that the address names.

import { connect, on, tell } from "./connection.js";
import { byId } from "./dom.js";
import { language } from "./words.js";
import "./views/condition.js";
import "./views/call.js";
import "./views/guide.js";
import "./views/electrodes.js";
import "./views/traces.js";
import "./views/calibrate.js";
import "./views/recordings.js";
import "./views/training.js";
import "./views/stage.js";
import "./views/practise.js";
import "./views/talk.js";
import "./views/turns.js";
import "./views/screen.js";
import "./views/editor.js";
import "./views/history.js";
import "./views/models.js";
import "./views/trend.js";
import "./views/settings.js";
import "./views/outputs.js";
import "./views/transfers.js";

const tabs = [...document.querySelector("nav").querySelectorAll("a")];
const viewOf = (tab) => byId(`${tab.hash.slice(1)}-view`);

function showView() {
  const current = tabs.find((tab) => tab.hash === location.hash) ?? tabs[0];
  for (const tab of tabs) {
    viewOf(tab).hidden = tab !== current;
    if (tab === current) tab.setAttribute("aria-current", "page");
    else tab.removeAttribute("aria-current");
  }
  document.title = `${current.textContent} · Velle`;
  tell("view", current.hash.slice(1));
  return viewOf(current);
}

addEventListener("hashchange", () => {
  showView().querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
});

// Loading again would end a run of cues, lose an edit, or silence a call, so a new language waits for those.
on("state", (state) => {
  const busy = byId("stage").open || byId("screen").open || state.device?.call ||
    document.querySelector("#editor:not([hidden]), .changed");
  if (language && state.language !== language && !busy) location.reload();
});

// A card keeps what was typed while another view is shown, and its tab says so. Only leaving the page would lose it.
addEventListener("beforeunload", (event) => document.querySelector(".changed") && event.preventDefault());

// The token is in a cookie by now, and should not stay in view or in the history.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
showView();
connect();

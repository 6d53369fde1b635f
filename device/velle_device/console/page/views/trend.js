// Each route's daily record as a plot, and the warnings that come of it.

import { look, on, onStored, tell } from "../connection.js";
import { byId, el, fill, note, svg, whenChanged } from "../dom.js";
import { _, decimal, locale, percent } from "../words.js";

const ROUTES = {
  jaw: _("Jaw switch"),
  eyelid: _("Eyelid switch"),
  imagery: _("Imagined movement"),
  mouthing: _("Mouthing"),
  flicker: _("Flicker"),
};
const FINDINGS = {
  contact: _("{route}: the signal has changed overnight. Check that each electrode is firm and in its usual place."),
  weakening: _(
    "{route}: the signal has been growing weaker for weeks. Set up another way now, while this one still works.",
  ),
  unused: _("{route}: nothing has been chosen all day. Check that the wearer can still work it."),
};
const NEXT = { jaw: ["blink", _("Try the eyelid switch")], eyelid: ["hands", _("Try imagined movement")] };

const [WIDEST, HEIGHT, LEFT, RIGHT, BOTTOM] = [440, 150, 40, 38, 128];
const DAY_MS = 86400000;
const GRID_DB = 6;
const RECENT_DAYS = 7;

const dayOf = ({ date }) => Date.parse(date) / DAY_MS;
const dateName = (day) =>
  new Date(day * DAY_MS).toLocaleDateString(locale, { day: "numeric", month: "short", timeZone: "UTC" });
const total = (days, key) => days.reduce((sum, day) => sum + (day[key] ?? 0), 0);

/** A dot for each day's strength, over a bar for the share of its tries that were missed. */
function plot(days, name) {
  // Drawn at the size it is shown, so that its labels don't shrink on a phone.
  const width = Math.min(byId("trend-routes").clientWidth || WIDEST, WIDEST);
  const [right, last] = [width - RIGHT, dayOf(days.at(-1))];
  const first = Math.min(dayOf(days[0]), last - RECENT_DAYS);
  const levels = days.map(({ strength_db }) => strength_db);
  const low = GRID_DB * Math.floor(Math.min(...levels) / GRID_DB);
  const high = Math.max(GRID_DB * Math.ceil(Math.max(...levels) / GRID_DB), low + 2 * GRID_DB);
  const x = (day) => LEFT + 4 + ((day - first) / (last - first)) * (right - LEFT - 8);
  const y = (db) => BOTTOM - ((db - low) / (high - low)) * (BOTTOM - 10);
  const stepDb = GRID_DB * Math.ceil((high - low) / GRID_DB / 5);
  const grid = Array.from({ length: Math.floor((high - low) / stepDb) + 1 }, (_none, at) => low + at * stepDb);
  const bar = ({ presses = 0, misses = 0, date }) =>
    misses > 0 &&
    svg("path", {
      class: "missed",
      d: `M${x(dayOf({ date }))} ${BOTTOM}v${(-misses / (presses + misses)) * (BOTTOM - 10)}`,
    });
  const ends = { from: decimal(Math.round(levels[0])), to: decimal(Math.round(levels.at(-1))), route: name };
  return svg(
    "svg",
    {
      class: "trend",
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": _("{route}: {from} dB at first, and {to} dB now", ends),
    },
    grid.flatMap((
      db,
    ) => [svg("path", { d: `M${LEFT} ${y(db)}H${right}` }), svg("text", { x: 0, y: y(db) + 4 }, `${db} dB`)]),
    [0, 0.5, 1].map((share) => svg("text", { x: right + 4, y: y(low + share * (high - low)) + 4 }, percent(share))),
    days.map(bar),
    days.map((day) => svg("circle", { cx: x(dayOf(day)), cy: y(day.strength_db), r: 2.5 })),
    svg("text", { x: LEFT, y: HEIGHT - 4 }, dateName(first)),
    svg("text", { x: right, y: HEIGHT - 4, "text-anchor": "end" }, dateName(last)),
  );
}

function figure([route, days]) {
  const recent = days.filter((day) => dayOf(day) > dayOf(days.at(-1)) - RECENT_DAYS);
  const [presses, misses, undos] = ["presses", "misses", "undos"].map((key) => total(recent, key));
  const counts = { n: presses + misses, missed: percent(misses / (presses + misses)), undos };
  const name = ROUTES[route] ?? route;
  return el(
    "figure",
    {},
    el("figcaption", {}, name),
    plot(days, name),
    el(
      "p",
      { class: "row small" },
      el("span", { class: "key dot" }, _("Strength")),
      el("span", { class: "key missed" }, _("Share missed")),
    ),
    el(
      "p",
      { class: "quiet small" },
      _("In its last week, tried: {n}; missed: {missed}; taken back: {undos}.", counts),
    ),
  );
}

const show = whenChanged((days) => {
  const measured = days.filter(({ strength_db }) => strength_db !== undefined);
  const routes = [...new Set(measured.map(({ route }) => route))];
  byId("trend").hidden = !routes.length;
  fill(byId("trend-routes"), routes.map((route) => figure([route, measured.filter((day) => day.route === route)])));
});

async function refresh() {
  const answer = !byId("models-view").hidden && (await look("get_trend"));
  if (answer) show(answer.result);
}

/** Once the next route runs too, the warning has done its work, and the plot goes on showing the fall. */
const showFindings = whenChanged((findings, routes) => {
  const notice = ([route, finding]) => {
    const [model, words] = NEXT[route];
    const isOffered = finding !== "contact" && !routes.includes(model === "blink" ? "eyelid" : "imagery");
    if (finding === "weakening" && !isOffered) return null;
    const record = el("a", { class: "button", href: "#models" }, _("See the record"));
    const next = isOffered && el("button", { click: () => tell("guide", model) }, words);
    return note(
      "poor",
      el("span", {}, FINDINGS[finding].replace("{route}", ROUTES[route])),
      el("span", { class: "row" }, next, record),
    );
  };
  fill(byId("findings"), findings.map(notice));
});

onStored("trend", refresh);
on("view", refresh);
on("state", ({ device }) => {
  const models = device?.models ?? [];
  showFindings(
    models.filter(({ finding }) => finding).map(({ route, finding }) => [route, finding]),
    models.map(({ route }) => route),
  );
});

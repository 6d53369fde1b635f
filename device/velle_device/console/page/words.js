// The page's words in the wearer's language, and numbers and lists as a person would say them.

const catalogue = await fetch("texts.json").then((response) => response.json()).catch(() => null);
const texts = new Map(Object.entries(catalogue?.texts ?? {}));

/** The device's language as this page loaded. A page that could not ask is in English, and has none. */
export const language = catalogue?.language;

function usableLocale() {
  try {
    return Intl.getCanonicalLocales(texts.size ? language : "en")[0];
  } catch {
    return "en";
  }
}

export const locale = usableLocale();

/** An English text in the wearer's language, with each `{name}` filled in. `tools/console_texts.py` collects them. */
export function _(text, values = {}) {
  const translated = texts.get(text) ?? text;
  return translated.replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);
}

function translatePage() {
  document.documentElement.lang = locale;
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode.nodeValue.trim().replace(/\s+/g, " ");
    if (texts.has(text)) walker.currentNode.nodeValue = texts.get(text);
  }
  for (const node of document.querySelectorAll("[aria-label]")) {
    node.setAttribute("aria-label", _(node.getAttribute("aria-label")));
  }
}

translatePage();

const LABELS = new Map([["left", _("left")], ["right", _("right")], ["rest", _("rest")], ["eyebrow", _("eyebrow")]]);
for (const label of ["clench", "jaw", "select"]) LABELS.set(label, _("clench"));
for (const label of ["long-blink", "eyelid"]) LABELS.set(label, _("long blink"));

/** Both built-in switches give `select`, which goes by the name of whichever the wearer has. */
export function nameSelect(routes) {
  const names = routes.length ? routes.map((route) => LABELS.get(route) ?? route) : [_("clench")];
  LABELS.set("select", new Intl.ListFormat(locale, { type: "disjunction" }).format(names));
}

/** What a model's commands are called. */
export const commandNames = ({ commands, route }) => commands.map((label) => named(label === "select" ? route : label));

/** A command or a cue. Any but Velle's own is the user's word, and stays as it is. */
export const named = (label) => LABELS.get(label) ?? label;

/** An alphabet's cue, such as `b:bravo`, as its key and its word. Any other cue is only a word. */
export const keyAndWord = (label) => /^(.+?)\s*:\s*(.+)$/.exec(label)?.slice(1) ?? ["", label];

export const percent = (share) => new Intl.NumberFormat(locale, { style: "percent" }).format(share);
export const decimal = (n) => new Intl.NumberFormat(locale, { useGrouping: false, maximumFractionDigits: 6 }).format(n);
export const minutes = (seconds) =>
  seconds < 45 ? _("under a minute") : _("about {n} min", { n: Math.round(seconds / 60) });
export const listed = (names) => new Intl.ListFormat(locale).format(names);
export const capital = (text) => text.replace(/^./u, (first) => first.toUpperCase());
export const when = (date) =>
  new Date(date).toLocaleString(texts.size ? locale : undefined, { dateStyle: "medium", timeStyle: "short" });

/** One word for a shell, whatever is in it. */
export const shellWord = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`);

// Numbers and lists as a person would say them.

export const count = (n, thing) => `${n} ${thing}${n === 1 ? "" : "s"}`;
export const percent = (share) => `${Math.round(share * 100)}%`;
export const minutes = (seconds) => (seconds < 45 ? "under a minute" : `about ${Math.round(seconds / 60)} min`);
export const listed = (names) => new Intl.ListFormat("en").format(names);
export const capital = (text) => text.replace(/^./u, (first) => first.toUpperCase());
export const when = (date) => new Date(date).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** One word for a shell, whatever is in it. */
export const shellWord = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`);

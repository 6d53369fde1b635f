// The page's line to the console. It reconnects by itself.

import { sleep } from "./dom.js";
import { explain, unanswered, unsent } from "./refusals.js";
import { _ } from "./words.js";

// The console speaks every second, so this much silence is a dead Wi-Fi link that has not said so.
const SILENCE_MS = 10000;
const RETRY_MS = 1000;
// Time for a carer to answer the browser's question about a download.
const SAVING_MS = 600000;
// How often a wait for the device's state looks at it, and for how long.
const LOOK_S = 0.1;
const PATIENCE_S = 30;

const listeners = new Map();
const waiting = new Map();
let socket;
let silence;
let lastId = 0;
let locked = false;

/** The latest `hello` and `state` messages. */
export const latest = { hello: null, state: null };

/** Listens to a type of message from the console, or to the page's own "lost", "refused" and "view". */
export function on(type, listener) {
  listeners.set(type, [...(listeners.get(type) ?? []), listener]);
}

/** Calls `fetchAgain` whenever one part of what the device stores may have changed, by any page or by hand. */
export function onStored(part, fetchAgain) {
  let seen;
  on("state", ({ versions, language }) => {
    const now = [latest.hello.page, versions[part], language].join();
    if (now !== seen) fetchAgain();
    seen = now;
  });
  on("lost", () => (seen = null));
}

/** Resolves to whether the device's state came to meet `condition`. */
export async function until(condition, seconds = PATIENCE_S) {
  for (let waited = 0; waited < seconds && !condition(latest.state); waited += LOOK_S) await sleep(LOOK_S);
  return Boolean(condition(latest.state));
}

export function tell(type, message) {
  for (const listener of listeners.get(type) ?? []) listener(message);
}

/** Resolves to `{ result }`, or to null once the user has been told why not. */
export async function ask(type, fields = {}) {
  const answer = await send(type, fields);
  if (!answer.error) return answer;
  tell("refused", explain(answer, type));
  return null;
}

/** As `ask`, for what the page does of its own accord. The loss of the connection is on the screen already. */
export async function look(type, fields = {}) {
  const answer = await send(type, fields);
  if (answer.error && !answer.lost) tell("refused", explain(answer, type));
  return answer.error ? null : answer;
}

/** As `ask`, for work that takes minutes. The state tells how that goes, so a lost answer does not matter. */
export const begin = (type, fields = {}) => (socket?.readyState === WebSocket.OPEN ? look : ask)(type, fields);

/** Resolves to the console's answer, which may be an `error`, and tells nobody. */
export function send(type, fields = {}) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve(unsent());
  socket.send(JSON.stringify({ id: ++lastId, request: { type, ...fields } }));
  return new Promise((resolve) => waiting.set(lastId, resolve));
}

/** Resolves to a good response, or to null once the user has been told why not. */
async function transfer(route, options, kind) {
  tell("refused", "");
  let refusal = unsent();
  try {
    const response = await fetch(route, { ...options, headers: { Accept: "application/json" } });
    if (response.ok) return await (options.body ? response.json() : response.blob());
    refusal = response.status === 422 ? await response.json() : { error: await response.text() };
  } catch {
    // The connection failed, which is what the refusal says.
  }
  tell("refused", explain(refusal, kind));
  return null;
}

/** Sends a file. Resolves to the console's answer, or to null once the user has been told why not. */
export function upload(route, file) {
  const most = latest.hello?.most_bytes[route.split("/")[0]];
  if (!(file.size > most)) {
    return transfer(
      `${route}?name=${encodeURIComponent(file.name)}`,
      { method: "POST", body: file },
      `${route.split("/")[0]} upload`,
    );
  }
  tell("refused", _("{file} is over {n} MB, which is too large.", { file: file.name, n: Math.round(most / 1e6) }));
  return Promise.resolve(null);
}

/** A plain link would leave a refusal to the browser, which says only that something failed. */
export async function download(route, name) {
  const content = await transfer(route, {}, `${route} download`);
  if (!content) return;
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
}

export function connect() {
  socket = new WebSocket(`ws://${location.host}/socket`);
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = lose;
  expectNews();
}

function expectNews() {
  clearTimeout(silence);
  silence = setTimeout(lose, SILENCE_MS);
}

function receive(message) {
  expectNews();
  if (message.type in latest) latest[message.type] = message;
  if (message.type !== "answer") return tell(message.type, message);
  waiting.get(message.id)?.(message);
  waiting.delete(message.id);
}

async function lose() {
  clearTimeout(silence);
  socket.onmessage = socket.onclose = null;
  socket.close();
  for (const resolve of waiting.values()) resolve(unanswered());
  waiting.clear();
  tell("lost", { locked });
  // A socket never says why it failed. A console that has restarted has a new token, which only HTTP can report.
  const response = await fetch("icon.svg", { signal: AbortSignal.timeout(3 * RETRY_MS) }).catch(() => null);
  locked = response?.status === 403;
  setTimeout(connect, RETRY_MS);
}

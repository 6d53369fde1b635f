// The page's line to the console. It reconnects by itself.

import { _ } from "./words.js";

// The console speaks every second, so this much silence is a dead Wi-Fi link that has not said so.
const SILENCE_MS = 10000;
const RETRY_MS = 1000;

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

export function tell(type, message) {
  for (const listener of listeners.get(type) ?? []) listener(message);
}

/** Resolves to `{ result }`, or to null once the user has been told why not. */
export function ask(type, fields = {}) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve(null);
  socket.send(JSON.stringify({ id: ++lastId, request: { type, ...fields } }));
  return new Promise((resolve) => waiting.set(lastId, resolve));
}

/** Sends a file. Resolves to the console's answer, or to null once the user has been told why not. */
export async function upload(route, file, mostBytes) {
  tell("refused", "");
  let refusal = _("{file} is over {n} MB, which is too large.", { file: file.name, n: Math.round(mostBytes / 1e6) });
  try {
    if (!(file.size > mostBytes)) {
      const response = await fetch(`${route}?name=${encodeURIComponent(file.name)}`, { method: "POST", body: file });
      if (response.ok) return await response.text();
      refusal = await response.text();
    }
  } catch {
    refusal = _("{file} could not be sent. Check the connection, and try again.", { file: file.name });
  }
  tell("refused", refusal);
  return null;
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
  if (message.error) tell("refused", message.error);
  waiting.get(message.id)?.(message.error ? null : message);
  waiting.delete(message.id);
}

async function lose() {
  clearTimeout(silence);
  socket.onmessage = socket.onclose = null;
  socket.close();
  for (const resolve of waiting.values()) resolve(null);
  waiting.clear();
  tell("lost", { locked });
  // A socket never says why it failed. A console that has restarted has a new token, which only HTTP can report.
  const response = await fetch("icon.svg", { signal: AbortSignal.timeout(3 * RETRY_MS) }).catch(() => null);
  locked = response?.status === 403;
  setTimeout(connect, RETRY_MS);
}

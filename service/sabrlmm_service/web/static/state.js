// What the page is showing. Views watch it, and it outlives a reload.

import { fault } from "./dom.js";

const KEY = "sabrlmm-desk";
// Trades kept in format 1 rest on the defaults of release 0.4. Formats 1 and 2 had no shelf.
export const FORMAT = 3;
// The rest is fetched again from these. A new tab starts from the first lot, and gets its trades from the shelf.
const SHARED = ["format", "view", "tab", "marketId", "previousId", "modelId", "jobId", "bookId", "mineId", "options"];
const KEPT = [...SHARED, "trades", "revision", "mine", "open", "priced", "calibrating", "fitted"];

export function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

function restored() {
  const kept = parsed(sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY));
  return kept?.format <= FORMAT ? kept : {};
}

export const state = {
  format: FORMAT,
  view: "market",
  tab: "life",
  // The book on show, its place on the shelf, and the place of the one that it took over from.
  trades: [],
  bookId: null,
  mineId: null,
  // The place of the open trade, or null for the whole book.
  open: null,
  // What `job` priced: {model_id, trades, options}. `doubt` is why it may no longer stand.
  priced: null,
  doubt: null,
  ...restored(),
};

const watchers = [];

/** Call `show` now, and whenever one of `names` changes. */
export function watch(names, show) {
  watchers.push([names, show]);
  show();
}

export function update(changes) {
  const changed = Object.keys(changes).filter((name) => state[name] !== changes[name]);
  Object.assign(state, changes);
  for (const [names, show] of watchers) if (names.some((name) => changed.includes(name))) show();
  if (changed.some((name) => KEPT.includes(name))) keep();
}

function keep() {
  const text = (names) => JSON.stringify(Object.fromEntries(names.map((name) => [name, state[name]])));
  // An earlier release's book stays where it was until it is on the shelf.
  if (state.format === FORMAT) store(localStorage, KEY, text(SHARED));
  // With no room for the trades, a reload still has the shelf's copy.
  if (!store(sessionStorage, KEY, text(KEPT)) && state.format === FORMAT) store(sessionStorage, KEY, text(SHARED));
}

/** Whether there was room. */
export function store(storage, key, text) {
  try {
    storage.setItem(key, text);
    return true;
  } catch {
    if (storage === localStorage) fault("The browser has no room for this book. Press Save to keep it in a file, or forget some other books.");
    return false;
  }
}

const keys = new WeakMap();
const sorted = (_, value) => (value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value);

/** The same text for the same JSON, whatever the order of its keys. The state is never changed in place. */
export function keyOf(value) {
  if (value === null || typeof value !== "object") return JSON.stringify(value ?? null);
  if (!keys.has(value)) keys.set(value, Array.isArray(value) ? `[${value.map(keyOf)}]` : JSON.stringify(value, sorted));
  return keys.get(value);
}

export const alike = (first, second) => keyOf(first) === keyOf(second);

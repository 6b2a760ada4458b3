// What the page is showing. Views watch it, and it outlives a reload.

import { fault } from "./dom.js";

const KEY = "sabrlmm-desk";
// Trades kept in format 1 rest on the defaults of release 0.4.
export const FORMAT = 2;
// The rest is fetched again from these.
const KEPT = ["format", "view", "tab", "marketId", "previousId", "modelId", "jobId", "trades", "open", "options", "priced", "mine"];

function restored() {
  // This tab's own comes first, so that two tabs can hold two books.
  const text = sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
  try {
    const kept = JSON.parse(text);
    return kept.format <= FORMAT ? kept : {};
  } catch {
    return {};
  }
}

export const state = {
  format: FORMAT,
  view: "market",
  tab: "life",
  trades: [],
  // The place of the open trade, or null for the whole book.
  open: null,
  // The model and the trades that `job` priced, and why it may no longer stand for them.
  priced: null,
  doubt: null,
  // The user's own book, while one from a link is on show.
  mine: null,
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
  if (changed.some((name) => KEPT.includes(name))) keep();
  for (const [names, show] of watchers) if (names.some((name) => changed.includes(name))) show();
}

function keep() {
  const text = JSON.stringify(Object.fromEntries(KEPT.map((name) => [name, state[name]])));
  try {
    for (const storage of [sessionStorage, localStorage]) storage.setItem(KEY, text);
  } catch {
    fault("The browser has no room for this book, so a reload would lose it. Press Save to keep it in a file.");
  }
}

/** Whether two pieces of JSON are the same, whatever the order of their keys. */
export function alike(first, second) {
  const sorted = (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return JSON.stringify(first, sorted) === JSON.stringify(second, sorted);
}

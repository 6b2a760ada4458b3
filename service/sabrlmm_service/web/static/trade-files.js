// Files of trades. A row that cannot be read stays in the book as a stand-in, so no total passes for the whole.

import { post } from "./api.js";
import { showNote } from "./book.js";
import { ask, byId } from "./dom.js";
import { choices, withAnswers } from "./questions.js";
import { showBook } from "./shelf.js";
import { keyOf, parsed, state, update } from "./state.js";
import { isUnread, products, unread } from "./terms.js";
import { fixed } from "./units.js";

export function loadTrades(files, failed, answers = new Map()) {
  const asked = byId("book-questions");
  asked.replaceChildren();
  return load(files, answers).catch((error) => {
    asked.append(...choices(error.questions ?? [], answers, () => loadTrades(files, failed, answers)));
    failed(error);
  });
}

async function load(files, answers) {
  const read = [];
  for (const file of files) read.push(await imported(file, answers));
  const [trades, bad] = [read.flatMap((each) => each.trades), read.flatMap((each) => each.bad)];
  const known = new Set(state.trades.map((trade) => trade.id ?? keyOf(trade)));
  const fresh = trades.filter((trade) => !known.has(trade.id ?? keyOf(trade)));
  let added = trades;
  if (fresh.length < trades.length) {
    const options = ["Start a new book", ...(fresh.length ? [`Add the other ${fixed(fresh.length)}`] : []), "Add them again"];
    const answer = await ask(`The book already has ${fixed(trades.length - fresh.length)} of these ${fixed(trades.length)} trades.`, options);
    if (!answer) return;
    if (answer === options[0]) showBook({});
    else if (answer !== options.at(-1)) added = fresh;
  }
  const open = state.trades.length + Math.max(added.indexOf(bad[0]), 0);
  if (added.length) update({ trades: [...state.trades, ...added], open, filter: "" });
  showNote(read.flatMap((each) => each.lines).join("\n"));
}

async function imported(file, answers) {
  const body = new FormData();
  body.append("files", file);
  body.append("on_error", "skip");
  const { trades, skipped, warnings } = await post("v1/trades/import", withAnswers(body, answers));
  const lines = [...skipped.map((each) => `Left out ${each.id ?? "a trade"}: ${each.detail}`), ...warnings.map((each) => each.detail)];
  const saved = skipped.length && (await asSaved(file));
  if (!saved) return { trades: [...trades, ...skipped.map(unread)], bad: [], lines };
  const bad = saved.filter((trade) => !isUnread(trade) && skipped.some((each) => each.id === trade.id));
  return { trades: saved, bad, lines: lines.map((line) => line.replace(/^Left out/, "To be mended:")) };
}

/** A book that Save wrote comes back as it was, with any term that is wrong, so that it can be mended. */
async function asSaved(file) {
  const saved = file.name.toLowerCase().endsWith(".json") && parsed(await file.text());
  const trades = saved && Object.keys(saved).length === 1 && saved.trades;
  const isKnown = (trade) => trade && (isUnread(trade) || Object.hasOwn(products(), trade.type));
  return Array.isArray(trades) && trades.every(isKnown) ? trades : null;
}

// Every book that this browser has held. Only the user takes one off the shelf.
//
// Each has a key of its own, and a revision that changes with every write. Tabs that show one book
// follow each other's edits, and one that has missed an edit writes a new book, so neither is lost.

import { post } from "./api.js";
import { FORMAT, alike, parsed, state, store, update, watch } from "./state.js";

const PREFIX = "sabrlmm-book:";
const newId = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
const stored = (id) => parsed(localStorage.getItem(PREFIX + id));

// The trades that the shelf has for the book on show; or a link's, until they are edited.
let shelved = null;

/** All but the one on show, the latest first. */
export function otherBooks() {
  const ids = Object.keys(localStorage).flatMap((key) => (key.startsWith(PREFIX) ? key.slice(PREFIX.length) : []));
  const books = ids.filter((id) => id !== state.bookId).map((id) => ({ id, ...stored(id) }));
  return books.filter((book) => book.trades?.length).sort((a, b) => b.at - a.at);
}

function write(id, trades) {
  const revision = newId();
  if (!trades.length) localStorage.removeItem(PREFIX + id);
  else if (!store(localStorage, PREFIX + id, JSON.stringify({ format: FORMAT, revision, at: Date.now(), trades }))) return null;
  return revision;
}

function shelve() {
  if (state.trades === shelved || state.format < FORMAT) return;
  const there = state.bookId && stored(state.bookId);
  const bookId = state.bookId && (!there || there.revision === state.revision) ? state.bookId : newId();
  const revision = write(bookId, state.trades);
  if (!revision) return;
  shelved = state.trades;
  update({ bookId, revision });
}

/** Put the book on show away, and show another: one from the shelf by its `id`, or else those `trades`. */
export function showBook({ id, trades = [] }, more = {}) {
  if (state.trades !== shelved && state.trades.length && state.format === FORMAT) {
    if (!confirm("This book is not kept, as the browser has no room. Leave it all the same?")) return;
  }
  const known = id ? { id, ...stored(id) } : trades.length ? otherBooks().find((book) => alike(book.trades, trades)) : null;
  const mineId = state.bookId && stored(state.bookId) ? state.bookId : state.mineId;
  shelved = known?.trades ?? trades;
  const book = { trades: shelved, bookId: known?.id ?? null, revision: known?.revision, mineId: mineId === known?.id ? null : mineId };
  update({ ...book, open: null, job: null, jobId: null, priced: null, doubt: null, note: null, ...more });
}

/** For good. */
export function forgetBook() {
  localStorage.removeItem(PREFIX + state.bookId);
  showBook({});
}

function catchUp() {
  const there = state.bookId && stored(state.bookId);
  if (!there || there.revision === state.revision) return;
  const open = there.trades.findIndex((trade) => alike(trade, state.trades[state.open]));
  shelved = there.trades;
  update({ trades: shelved, revision: there.revision, open: open < 0 ? null : open });
}

export function setUpShelf() {
  const there = state.bookId && stored(state.bookId);
  if (!state.bookId || (there && alike(there.trades, state.trades))) shelved = state.bookId || state.priced ? state.trades : null;
  catchUp();
  watch(["trades", "format"], shelve);
  addEventListener("storage", ({ key }) => {
    if (!key?.startsWith(PREFIX)) return;
    catchUp();
    update({ shelfChanges: Date.now() });
  });
}

/** Take in what an earlier release kept, with the defaults that it rests on written out. */
export async function upgradeKept() {
  const upgraded = async (trades, model_id = state.modelId) => {
    try {
      return state.format < 2 && trades?.length ? (await post("v1/trades/upgrade", { trades, model_id })).trades : trades;
    } catch (error) {
      if (error.status === 404 && model_id) return upgraded(trades, null);
      throw error;
    }
  };
  const [trades, mine, last] = await Promise.all([state.trades, state.mine, state.priced?.trades].map((each) => upgraded(each)));
  const mineId = mine?.length ? newId() : null;
  if (mineId && !write(mineId, mine)) return;
  shelved = null;
  update({ format: FORMAT, trades, mine: null, mineId, priced: state.priced && { ...state.priced, trades: last } });
}

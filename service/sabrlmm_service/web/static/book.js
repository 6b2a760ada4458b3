// The book's buttons, and the state of its job.

import { Problem, download, saveAs } from "./api.js";
import { ask, byId, onFiles } from "./dom.js";
import { Form } from "./form.js";
import { NAME_FIELD, pointName } from "./names.js";
import { resultNow, staleness, tradeName } from "./priced.js";
import { forgetBook, otherBooks, showBook } from "./shelf.js";
import { alike, state, update, watch } from "./state.js";
import { exampleOf, products } from "./terms.js";
import { loadTrades } from "./trade-files.js";
import { setUpRows } from "./trade-rows.js";
import { fixed } from "./units.js";

export function setUpBook() {
  const put = (trade, at = state.trades.length) => update({ trades: state.trades.toSpliced(at, 0, trade), open: at, filter: "" });
  byId("add").onclick = () => put(exampleOf(Object.values(products())[0]));
  byId("copy").onclick = () => {
    const trade = state.trades[state.open];
    put({ ...trade, id: `${tradeName(trade, state.open)} (copy)` }, state.open + 1);
  };
  byId("remove").onclick = () => update({ trades: state.trades.toSpliced(state.open, 1), open: null });
  byId("clear").onclick = () => showBook({});
  byId("mine").onclick = () => showBook({ id: state.mineId });
  byId("books").onchange = async ({ target }) => {
    const id = target.value;
    target.value = "";
    if (id !== "forget") showBook({ id });
    else if (await ask(`Forget this book of ${fixed(state.trades.length)} trades for good?`, ["Forget it"])) forgetBook();
  };
  byId("save").onclick = () => saveAs(new Blob([JSON.stringify({ trades: state.trades }, null, 2)]), "book.json");
  byId("results-csv").onclick = () => download(`v1/jobs/${state.jobId}?format=csv`, "results.csv").catch(noted);
  byId("workbook").onclick = () => download(`v1/jobs/${state.jobId}?format=xlsx`, "book.xlsx").catch(noted);
  onFiles(byId("book"), byId("trade-files"), (files) => loadTrades([...files], noted));
  setUpRows();
  setUpClose();

  // A note is about the book and the model as they were when it was made.
  watch(["modelId", "trades", "note"], () => {
    const { note } = state;
    const stands = note && note.modelId === state.modelId && alike(note.trades, state.trades);
    Object.assign(byId("book-note"), { textContent: stands ? note.text : "", hidden: !stands || !note.text });
  });
  watch(["bookId", "mineId", "shelfChanges"], showShelf);
  watch(["trades", "open", "job", "model", "doubt", "options", "isUnreadable", "priced"], () => {
    const [stale, { trades, job }] = [staleness(), state];
    byId("book").classList.toggle("stale", Boolean(stale));
    Object.assign(byId("stale"), { textContent: `These prices are out of date: ${stale}. Press Price.`, hidden: !stale });
    const paths = resultNow() ? `, ${fixed(resultNow().paths)} paths` : "";
    byId("job-state").textContent = job ? `${job.status}${paths}, on model ${job.model_id.slice(0, 8)}` : "";
    byId("copy").disabled = byId("remove").disabled = state.open === null;
    byId("save").disabled = byId("clear").disabled = !trades.length;
    byId("results-csv").disabled = byId("workbook").disabled = !job?.result || Boolean(stale);
    byId("close-form").hidden = !job?.result || Boolean(stale) || state.open !== null;
    byId("no-trades").hidden = trades.length > 0;
  });
}

/** One that `isPrompt` goes once the book is priced. */
export const showNote = (text, isPrompt = false) => update({ note: { text, isPrompt, modelId: state.modelId, trades: state.trades } });

export function noted(error) {
  if (!(error instanceof Problem)) throw error;
  showNote(error.errors.map((each) => each.detail).join("\n"));
}

function showShelf() {
  const books = otherBooks();
  const title = ({ trades, at }) => {
    const when = new Date(at).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
    return `${tradeName(trades[0], 0).slice(0, 30)}${trades.length > 1 ? ` and ${fixed(trades.length - 1)} more` : ""} · ${when}`;
  };
  const forget = state.bookId ? [new Option("Forget the book on show…", "forget")] : [];
  byId("books").replaceChildren(new Option(`Other books (${books.length})`, ""), ...books.map((book) => new Option(title(book), book.id)), ...forget);
  byId("books").hidden = !books.length;
  byId("mine").hidden = !books.some((book) => book.id === state.mineId);
}

/** A job that has a name is a close: it is kept, and a later day can be explained from its marks. */
function setUpClose() {
  const form = new Form(byId("close-form"), [{ ...NAME_FIELD, label: "Keep these marks as the close", hint: "usd-eod" }]);
  form.node.onsubmit = (event) => {
    event.preventDefault();
    form.attempt(async () => {
      const { name } = form.read();
      if (await pointName(name, { job_id: state.jobId })) showNote(`This is now the close @${name}. On a later day, choose it under Explain from.`);
    });
  };
}

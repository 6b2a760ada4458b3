// The book: its trades, a row for each with its value, and the total.

import { Problem, download, post, saveAs } from "./api.js";
import { byId, element, onFiles } from "./dom.js";
import { choices, withAnswers } from "./questions.js";
import { alike, state, update, watch } from "./state.js";
import { exampleOf, notionalOf, principalOf, productName, products } from "./terms.js";
import { bp, fixed, percent } from "./units.js";

const GREEKS = ["delta", "vega", "theta"];

/** The latest result, which may be of fewer paths than were asked for. */
export const resultNow = () => state.job?.result ?? state.job?.partial_result;
export const tradeName = (trade, place) => trade.id ?? `Trade ${place + 1}`;
export const greekOf = (owner, name) => owner?.greeks?.totals[name] ?? owner?.greeks?.[name];

/** Decimals that suit the book's size. */
export function decimalsOf(trades) {
  const size = Math.max(...trades.map((trade) => Math.abs(notionalOf(trade))));
  return size >= 1e6 ? 0 : size >= 1e3 ? 2 : 6;
}

/** A note's as a percentage of its principal, and any other's in basis points of notional. */
export function quoted(trade, pv) {
  const [principal, notional] = [principalOf(trade), Math.abs(notionalOf(trade))];
  return principal ? percent(pv / principal) : notional ? bp(pv / notional, 1) : "";
}

/** The result of the trade at `place`, wherever it stood when it was priced. */
export function priceOf(place) {
  const [priced, results] = [state.priced?.trades, resultNow()?.results];
  if (!results || !priced) return null;
  if (priced.length === state.trades.length) return results[place];
  return results[priced.findIndex((trade) => alike(trade, state.trades[place]))] ?? null;
}

/** Why the prices on show are not those of this book on this model, if they are not. */
function staleness() {
  if (!resultNow() || !state.priced) return null;
  if (state.priced.model_id !== state.model?.id) return "the model has changed";
  return alike(state.priced.trades, state.trades) ? state.doubt : "the book has changed";
}

export function setUpBook() {
  const put = (trade, at = state.trades.length) => update({ trades: state.trades.toSpliced(at, 0, trade), open: at, note: null });
  const emptied = { open: null, job: null, jobId: null, priced: null, note: null };
  byId("add").onclick = () => put(exampleOf(Object.values(products())[0]));
  byId("copy").onclick = () => {
    const trade = state.trades[state.open];
    put({ ...trade, id: `${tradeName(trade, state.open)} (copy)` }, state.open + 1);
  };
  byId("remove").onclick = () => update({ trades: state.trades.toSpliced(state.open, 1), open: null });
  byId("clear").onclick = () => update({ ...emptied, trades: [], mine: state.mine ?? state.trades });
  byId("mine").onclick = () => update({ ...emptied, trades: state.mine, mine: null });
  byId("save").onclick = () => saveAs(new Blob([JSON.stringify({ trades: state.trades }, null, 2)]), "book.json");
  byId("results-csv").onclick = () => download(`v1/jobs/${state.jobId}?format=csv`, "results.csv").catch(noted);
  onFiles(byId("book"), byId("trade-files"), (files) => load([...files]).catch(noted));

  watch(["modelId", "trades"], () => state.solved && !isSolvedNow() && update({ note: null, solved: null }));
  watch(["note"], () => Object.assign(byId("book-note"), { textContent: state.note ?? "", hidden: !state.note }));
  watch(["trades", "open", "job", "model", "doubt", "mine"], () => {
    const [stale, { trades, job }] = [staleness(), state];
    byId("book").classList.toggle("stale", Boolean(stale));
    Object.assign(byId("stale"), { textContent: `These prices are out of date: ${stale}. Press Price.`, hidden: !stale });
    const paths = resultNow() ? `, ${fixed(resultNow().paths)} paths` : "";
    byId("job-state").textContent = job ? `${job.status}${paths}, on model ${job.model_id.slice(0, 8)}` : "";
    byId("copy").disabled = byId("remove").disabled = state.open === null;
    byId("save").disabled = byId("clear").disabled = !trades.length;
    byId("results-csv").disabled = !job?.result;
    byId("mine").hidden = !state.mine;
    byId("no-trades").hidden = trades.length > 0;
    byId("trades").replaceChildren(...(trades.length ? [table()] : []));
  });
}

/** The note of a solve stands while its model and its trades do. */
const isSolvedNow = () => state.solved.modelId === state.modelId && alike(state.solved.trades, state.trades);

function noted(error) {
  if (!(error instanceof Problem)) throw error;
  update({ note: error.errors.map((each) => each.detail).join("\n") });
}

async function load(files, answers = new Map()) {
  const [body, asked] = [new FormData(), byId("book-questions")];
  for (const file of files) body.append("files", file);
  asked.replaceChildren();
  const { trades, skipped, warnings } = await post("v1/trades/import", withAnswers(body, answers)).catch((error) => {
    asked.append(...choices(error.questions ?? [], answers, () => load(files, answers).catch(noted)));
    throw error;
  });
  const lines = [...skipped.map((each) => `Left out ${each.id ?? "a trade"}: ${each.detail}`), ...warnings.map((each) => each.detail)];
  const add = () => {
    asked.replaceChildren();
    update({ trades: [...state.trades, ...trades], open: trades.length ? state.trades.length : state.open, note: lines.join("\n"), solved: null });
  };
  if (!skipped.length) return add();
  // The total of the rest would pass for the file's.
  update({ note: lines.join("\n") });
  if (trades.length) asked.append(element("button", { type: "button", onclick: add }, `Load the other ${trades.length}`));
}

function table() {
  const [{ trades }, result] = [state, resultNow()];
  const decimals = decimalsOf(trades);
  const money = (value) => (value == null ? "" : fixed(value, decimals));
  const greeks = GREEKS.filter((name) => greekOf(result?.book, name));
  const figures = (price, own, risk) => [money(price?.pv), money(price?.std_error), own, ...greeks.map((name) => money(greekOf(risk, name)?.value))];

  function row(place, [name, ...terms], values, warnings = []) {
    const onclick = () => update({ open: place });
    const mark = warnings.length ? element("span", { className: "mark", title: warnings.map((each) => each.detail).join("\n") }, " ⚠") : null;
    return element(
      "tr",
      { onclick, className: place === null ? "total" : "", ariaSelected: String(place === state.open) },
      element("td", {}, element("button", { className: "link" }, name), mark),
      terms.map((text, k) => element("td", { className: k === 2 ? "number" : "" }, text)),
      values.map((text) => element("td", { className: "number figure" }, text)),
    );
  }

  const rows = trades.map((trade, place) => {
    const price = priceOf(place);
    const end = trade.maturity ?? trade.legs?.[0]?.maturity ?? trade.legs?.[0]?.dates?.at(-1) ?? trade.expiry;
    const terms = [tradeName(trade, place), [productName(trade), trade.side].filter(Boolean).join(", "), typeof end === "number" ? `${end}Y` : end ?? "", fixed(notionalOf(trade))];
    return row(place, terms, figures(price, price ? quoted(trade, price.pv) : "", price), price?.warnings);
  });
  const total = row(null, ["Total", "", "", ""], figures(result?.total, "", result?.book), result?.warnings);
  const heading = ["Trade", "Product", "Ends", "Notional", "Value", "± error", "Price", ...greeks.map((name) => name[0].toUpperCase() + name.slice(1))];
  return element("table", {}, element("tr", {}, heading.map((text, k) => element("th", { className: k > 2 ? "number" : "" }, text))), rows, total);
}

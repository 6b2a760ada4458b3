// Which figures stand for the trades on show, and whether they still do.

import { askAlike } from "./options.js";
import { alike, keyOf, state } from "./state.js";
import { notionalOf, principalOf } from "./terms.js";
import { bp, percent } from "./units.js";

/** The latest result, which may be of fewer paths than were asked for. */
export const resultNow = () => (state.priced ? state.job?.result ?? state.job?.partial_result : null);
export const tradeName = (trade, place) => String(trade.id ?? `Trade ${place + 1}`);
export const greekOf = (owner, name) => owner?.greeks?.totals[name] ?? owner?.greeks?.[name];

/** Decimals that suit the book's size. */
export function decimalsOf(trades) {
  const size = trades.reduce((most, trade) => Math.max(most, Math.abs(notionalOf(trade)) || 0), 0);
  return size >= 1e6 ? 0 : size >= 1e3 ? 2 : 6;
}

/** A note's as a percentage of its principal, and any other's in basis points of notional. */
export function quoted(trade, pv) {
  const [principal, notional] = [principalOf(trade), Math.abs(notionalOf(trade))];
  return principal ? percent(pv / principal) : notional ? bp(pv / notional, 1) : "";
}

const places = new WeakMap();

/** The result of a trade with just these terms, wherever it stood when it was priced. */
export function priceOf(trade) {
  const [priced, results] = [state.priced?.trades, resultNow()?.results];
  if (!results) return null;
  if (!places.has(priced)) places.set(priced, new Map(priced.map((each, k) => [keyOf(each), k])));
  return results[places.get(priced).get(keyOf(trade))] ?? null;
}

/** Why the prices on show are not those of this book, on this model and with these settings. */
export function staleness() {
  const { priced } = state;
  if (!resultNow()) return null;
  if (priced.model_id !== state.model?.id) return "the model has changed";
  if (!alike(priced.trades, state.trades)) return "the book has changed";
  if (!askAlike(priced.options, state.options)) return "the settings have changed";
  return state.isUnreadable ? "a term cannot be read" : state.doubt;
}

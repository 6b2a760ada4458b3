// Ladders, hedges and scenarios, as figures.

import { tradeName } from "./priced.js";
import { byId } from "./dom.js";
import { newTable, showTable } from "./tables.js";
import { words } from "./terms.js";
import { label, labels, percent } from "./units.js";

const NOISE = "Grey figures are within two standard errors of zero.";
const MOVES = { vega: "+1 bp of vol", skew: "+1 bp at a strike of +100 bp", smile: "+1 bp at ±100 bp" };
// A hedge below this share of the largest of its kind is not worth a ticket.
const SMALLEST_HEDGE = 0.01;

const rising = (values) => [...new Set(values)].sort((a, b) => a - b);
const sum = (buckets) => buckets.reduce((total, each) => total + each.value, 0);

/** Buckets in rows and columns, with the total of each. */
function grid(title, corner, buckets, rowOf, columns, decimals) {
  const figure = (own) => (own.length ? [sum(own), decimals, own.length === 1 && own[0].in_noise] : null);
  const times = rising(buckets.map(rowOf));
  const many = columns.length > 1;
  const cells = (own) => [...columns.map(([, holds]) => figure(own.filter(holds))), ...(many ? [[sum(own), decimals]] : [])];
  const rows = labels(times).map((name, k) => [name, ...cells(buckets.filter((each) => rowOf(each) === times[k]))]);
  const heading = [corner, ...columns.map(([name]) => name), ...(many ? ["Total"] : [])];
  return newTable(title, heading, rows, { total: ["Total", ...cells(buckets)], note: NOISE });
}

export function showLadders({ price: { greeks }, decimals }) {
  if (!greeks?.delta && !greeks?.vega && !greeks?.skew) return false;
  const byExpiry = (each) => each.expiry;
  const columnsBy = (buckets, nameOf) => [...new Set(buckets.map(nameOf))].map((name) => [name, (each) => nameOf(each) === name]);
  const cards = [];
  if (greeks.delta) cards.push(grid("Delta, for +1 bp", "Pillar", greeks.delta, (each) => each.time, columnsBy(greeks.delta, (each) => words(each.curve)), decimals));
  for (const [name, move] of Object.entries(MOVES)) {
    for (const [instrument, title, corner] of [["swaption", words(name), "Expiry \\ tenor"], ["cap", `Cap ${name}`, "Maturity \\ period"]]) {
      const own = (greeks[name] ?? []).filter((each) => each.instrument === instrument).sort((a, b) => a.tenor - b.tenor);
      cards.push(grid(`${title}, for ${move}`, corner, own, byExpiry, columnsBy(own, (each) => label(each.tenor)), decimals));
    }
  }
  const spreads = greeks.correlation ?? [];
  cards.push(grid("Correlation, for +0.01", "Expiry", spreads, byExpiry, columnsBy(spreads, (each) => `${label(each.long_tenor)} less ${label(each.short_tenor)}`), decimals));
  for (const card of cards) card.classList.add(card.querySelectorAll("th").length > 5 ? "broad" : "narrow");
  byId("ladders").replaceChildren(...cards);
  return true;
}

export function showHedges({ price: { hedges, unhedged_share: share } }) {
  if (!hedges) return false;
  const time = (given) => (typeof given === "number" ? label(given) : given);
  const kinds = {
    "Swaps that offset the delta": [(trade) => trade.type === "swap", (trade) => `${time(trade.maturity)} swap`, ["Pay", "Receive"]],
    "Options that offset the vega": [
      (trade) => trade.type !== "swap",
      (trade) => (trade.type === "swaption" ? `${time(trade.expiry)} × ${time(trade.tenor)} payer` : `${time(trade.maturity)} cap`),
      ["Buy", "Sell"],
    ],
  };
  const cards = Object.entries(kinds).map(([title, [holds, nameOf, sides]]) => {
    const own = hedges.filter((each) => holds(each.trade));
    const least = SMALLEST_HEDGE * Math.max(...own.map((each) => Math.abs(each.trade.notional)));
    const kept = own.filter((each) => Math.abs(each.trade.notional) >= least);
    const decimals = least < 100 ? 3 : 0;
    const rows = kept.map(({ trade, std_error: error, in_noise: isNoise }) => [
      nameOf(trade),
      sides[Number(trade.notional < 0)],
      [Math.abs(trade.notional), decimals, isNoise],
      [error, decimals],
      [100 * trade.strike, 3],
    ]);
    const left = own.length - kept.length;
    const note = `${NOISE}${left ? ` ${left} under 1% of the largest ${left > 1 ? "are" : "is"} left out.` : ""}${share != null && sides[0] === "Buy" ? ` These leave ${percent(share, 0)} of the vega's daily scatter.` : ""}`;
    return newTable(title, ["Trade", "Side", "Notional", "± error", "Strike, %"], rows, { note });
  });
  byId("hedges").replaceChildren(...cards);
  return true;
}

export function showScenarios({ result, decimals }) {
  if (!result.book?.scenarios) return false;
  const changes = (owner) => owner.scenarios.map((each) => [each.change, decimals, Math.abs(each.change) < 2 * each.std_error]);
  const heading = ["Trade", ...result.book.scenarios.map((each, k) => each.id ?? `Scenario ${k + 1}`)];
  const rows = result.results.flatMap((each, k) => (each.scenarios ? [[tradeName(each, k), ...changes(each)]] : []));
  showTable(byId("scenarios"), "Change in value, with the model refitted", heading, rows, { total: ["Total", ...changes(result.book)], note: NOISE });
  return true;
}

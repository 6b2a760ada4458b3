// The tabs that a close and a risk report add: groups, decisions, notes' yields, reserves and VaR.

import { post } from "./api.js";
import { noted, showNote } from "./book.js";
import { COLOURS, draw } from "./charts.js";
import { byId, element, onFiles } from "./dom.js";
import { greekOf, staleness, tradeName } from "./priced.js";
import { setOptions } from "./pricing.js";
import { choices, withAnswers } from "./questions.js";
import { state, update } from "./state.js";
import { showTable } from "./tables.js";
import { words } from "./terms.js";
import { fixed, percent } from "./units.js";

const times = (value, factor) => (value == null ? null : value * factor);
const groupName = (group) => Object.values(group.tags).map((text) => text ?? "(none)").join(", ");
/** A row for each trade that has that field. */
const byTrade = (result, name, cells) => result.results.flatMap((each, k) => (each[name] ? [[tradeName(each, k), ...cells(each[name], k)]] : []));

export function showGroups({ result, decimals }) {
  if (!result.groups) return false;
  const greeks = ["delta", "vega", "theta"].filter((name) => greekOf(result.book, name));
  const cells = (total, risk) => [...[total?.pv, total?.std_error, ...greeks.map((name) => greekOf(risk, name)?.value)].map((x) => [x, decimals]), [total?.left_out || null, 0]];
  const rows = result.groups.map((each) => [groupName(each), ...cells(each.total, each)]);
  showTable(byId("groups"), "Groups", ["Group", "Value", "± error", ...greeks.map(words), "Left out"], rows, { total: ["Total", ...cells(result.total, result.book)] });
  return true;
}

export function showDecisions({ result, decimals }) {
  const rows = byTrade(result, "decision", (own, k) => {
    const onclick = () => staleness() || update({ trades: state.trades.with(k, { ...state.trades[k], exercised: own.exercise_date }), open: k });
    const gain = own.exercise_value - own.hold_value;
    const figures = [[own.exercise_value, decimals], [own.hold_value, decimals], [gain, decimals, Math.abs(gain) < 2 * own.std_error], [times(own.break_even_shift, 1e4), 1]];
    return [String(own.notice_date), words(own.holder), ...figures, element("button", { className: "link", onclick }, "Record as exercised")];
  });
  const heading = ["Trade", "Notice by", "Holder", "If used", "If held", "Difference", "Turns at, bp", ""];
  showTable(byId("decisions"), "Rights that fall due", heading, rows, { note: "Values are to us. The two are equal once all rates have moved by the last figure." });
  return rows.length;
}

export function showBonds({ result }) {
  const shares = ["accrued", "clean_price", "yield_to_maturity", "yield_to_worst"];
  const rows = byTrade(result, "bond", (own) => [...shares.map((name) => [times(own[name], 100), 3]), [own.duration, 2], [own.convexity, 1], [times(own.oas, 1e4), 1]]);
  const heading = ["Note", "Accrued, %", "Clean, %", "Yield, %", "To worst, %", "Duration", "Convexity", "OAS, bp"];
  showTable(byId("bonds"), "Notes", heading, rows, { note: "An OAS needs the trade's quoted price." });
  return rows.length;
}

export function showReserves({ price: { reserves }, decimals }) {
  const range = (each) => (each.input_low == null ? "" : `${each.input_low} to ${each.input_high}`);
  const rows = (reserves ?? []).map((each) => [words(each.input), range(each), [each.low, decimals], [each.high, decimals]]);
  showTable(byId("reserves"), "Change in value over each input's plausible range", ["Input", "Range", "Lowest", "Highest"], rows, { note: "The quotes are fitted again at each end. Those with no range are the numerical method's." });
  return rows.length;
}

export function showVar({ result, price: { var: own }, decimals }) {
  if (!own) return false;
  const y = own.pnl.map((day) => day.value);
  const quantile = JSON.parse(state.priced.options.more || "{}").var?.quantile ?? 0.99;
  byId("pnl-title").textContent = `Each day's P&L · ${percent(quantile, 1).replace(".0%", "%")} VaR ${fixed(own.value, decimals)}`;
  const marker = { color: y.map((value) => (-value >= own.value ? COLOURS.second : COLOURS.accent)) };
  draw("pnl", [{ type: "bar", x: own.pnl.map((day) => day.date), y, marker, hovertemplate: "%{x|%Y-%m-%d}: %{y:,.4~r}<extra></extra>" }], { x: { type: "date" } });
  const cells = (risk) => [[risk.value, decimals], [risk.expected_shortfall, decimals]];
  const groups = (result.groups ?? []).filter((each) => each.var).map((each) => [`Group ${groupName(each)}`, ...cells(each.var)]);
  showTable(byId("vars"), "Value at risk", ["Of", "VaR", "Expected shortfall"], [...groups, ...byTrade(result, "var", cells)], { total: ["The book", ...cells(result.var)], note: "A loss is positive here. These do not add up." });
  return true;
}

export function setUpHistory() {
  async function load(files, answers = new Map()) {
    const [body, asked] = [new FormData(), byId("book-questions")];
    for (const file of files) body.append("files", file);
    asked.replaceChildren();
    try {
      const { id, days, first_date: first, last_date: last, warnings } = await post("v1/histories/import", withAnswers(body, answers));
      setOptions({ "var/history_id": id });
      showNote([`The history has ${fixed(days)} days, from ${first} to ${last}. Press Price.`, ...warnings.map((each) => each.detail)].join("\n"), !warnings.length);
    } catch (error) {
      asked.append(...choices(error.questions ?? [], answers, () => load(files, answers)));
      noted(error);
    }
  }
  onFiles(byId("history"), byId("history-files"), load);
}

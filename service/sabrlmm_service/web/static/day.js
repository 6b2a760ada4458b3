// The change in value since an earlier model, and what the book could be worth later.

import { tradeName } from "./priced.js";
import { COLOURS, draw } from "./charts.js";
import { byId } from "./dom.js";
import { modelTitle } from "./lists.js";
import { state } from "./state.js";
import { showTable } from "./tables.js";
import { words } from "./terms.js";
import { fixed, percent } from "./units.js";

const ALL_PARTS = ["theta", "delta", "gamma", "vega", "skew", "smile", "correlation", "unexplained", "exercise", "new_trades", "amendments", "noise"];
const profit = (explain) => ALL_PARTS.reduce((total, part) => total + (explain[part] ?? 0), 0);

export function showExplained({ result, price: { explain }, decimals }) {
  if (!explain) return false;
  const { since, explain_from: earlier } = state.job;
  const parts = ALL_PARTS.filter((part, k) => k <= ALL_PARTS.indexOf("unexplained") || result.book.explain?.[part]);
  byId("waterfall-title").textContent = `P&L since ${modelTitle(since ? `job:${since}` : earlier)}`;
  const values = [...parts.map((part) => explain[part]), profit(explain)];
  const colour = (color) => ({ marker: { color } });
  const trace = {
    type: "waterfall",
    x: [...parts.map(words), "P&L"],
    y: values,
    measure: [...parts.map(() => "relative"), "total"],
    text: values.map((value) => fixed(value, decimals)),
    textposition: "outside",
    textfont: { color: COLOURS.text },
    cliponaxis: false,
    hoverinfo: "skip",
    increasing: colour(COLOURS.accent),
    decreasing: colour(COLOURS.second),
    totals: colour(COLOURS.muted),
    connector: { line: { color: COLOURS.line } },
  };
  draw("waterfall", [trace], { x: { type: "category" }, margin: { l: 10, r: 10, t: 18, b: 10 } });
  const figures = ({ pv, explain: own, explain_std_errors: errors }) => [
    ...[own.from_pv, pv, own.cash, profit(own)].map((value) => [value, decimals]),
    ...parts.map((part) => [own[part], decimals, Math.abs(own[part]) < 2 * errors?.[part]]),
  ];
  const rows = result.results.flatMap((each, k) => (each.explain ? [[tradeName(each, k), ...figures(each)]] : []));
  for (const each of result.departed ?? []) rows.push([`${each.id} (gone)`, ...figures({ pv: 0, ...each })]);
  const total = result.book.explain && ["Total", ...figures({ ...result.total, ...result.book })];
  const note = "P&L is now, plus the cash paid since, less before. Grey figures are within two standard errors of zero.";
  showTable(byId("explained"), "By trade", ["Trade", "Before", "Now", "Cash", "P&L", ...parts.map(words)], rows, { total, note });
  return true;
}

export function showExposure({ result: { exposure }, decimals }) {
  if (!exposure) return false;
  const { profile, quantile, cva, dva } = exposure;
  const peak = `Peak, ${percent(quantile, 1).replace(".0%", "%")}`;
  const x = profile.map((each) => each.date ?? each.time);
  const line = (name, part, look) => ({ name, x, y: profile.map((each) => each[part]), mode: "lines", hovertemplate: "%{y:,.4~r}", ...look });
  const area = (color) => ({ line: { color }, fill: "tozeroy", fillcolor: `${color}30` });
  const costs = Object.entries({ CVA: cva, DVA: dva }).flatMap(([name, own]) => (own ? `${name} ${fixed(own.pv, decimals)}` : []));
  byId("profile-title").textContent = ["The whole book, as one netting set", ...costs].join(" · ");
  const traces = [line(peak, "peak", { line: { color: COLOURS.text, dash: "dot", width: 1 } }), line("Owed to us", "positive", area(COLOURS.accent)), line("Owed by us", "negative", area(COLOURS.second))];
  draw("profile", traces, { x: profile[0].date ? { type: "date" } : { title: "years", type: "linear" }, hovermode: "x unified" });
  const rows = profile.map((each) => [each.date ?? `${fixed(each.time, 2)}Y`, ...["positive", "std_error", "negative", "peak"].map((part) => [each[part], decimals])]);
  const note = "What is owed is a mean, in today's money. The peak is in the money of its day.";
  showTable(byId("exposures"), "Exposure", ["Date", "Owed to us", "± error", "Owed by us", peak], rows, { note });
  return true;
}

// A trade's life: when it may end, what it pays, and how its price settles as paths come in.

import { COLOURS, draw } from "./charts.js";
import { byId } from "./dom.js";
import { state } from "./state.js";
import { showTable } from "./tables.js";
import { words } from "./terms.js";
import { fixed } from "./units.js";

// Student's 95% quantile, for an error estimated from 32 replicates.
const BAND = 2.04;
const DAY_MS = 86_400_000;
// The results of the job on show, by their paths.
const history = { id: null, results: new Map() };

export function showLife({ result, price }) {
  if (history.id !== state.jobId) Object.assign(history, { id: state.jobId, results: new Map() });
  history.results.set(result.paths, result);
  const isBook = state.open === null;
  const place = result.results.indexOf(price);
  drawConvergence([...history.results].map(([paths, each]) => ({ paths, ...(isBook ? each.total : each.results[place]) })));
  drawByTime("exercise", price.exercise_probabilities, (each) => 100 * each.probability);
  drawByTime("cash-flows", price.cash_flows, (each) => each.amount);
  return true;
}

function drawConvergence(prices) {
  const [x, y] = [prices.map((each) => each.paths), prices.map((each) => each.pv)];
  const error_y = { array: prices.map((each) => BAND * each.std_error), thickness: 1 };
  const traces = [{ name: "Simulated", x, y, error_y, mode: "lines+markers", line: { color: COLOURS.accent } }];
  const exact = state.open === null ? null : state.byFormula?.pv;
  if (exact != null) traces.push({ name: "By formula", x: [0, x.at(-1)], y: [exact, exact], mode: "lines", line: { color: COLOURS.second, dash: "dash" } });
  draw("convergence", traces, { x: { title: "paths", rangemode: "tozero" }, y: { tickformat: ",~r" } });
}

function drawByTime(id, items, valueOf) {
  const y = items?.map(valueOf);
  const isDated = items?.[0]?.date != null;
  const trace = y?.length && {
    type: "bar",
    x: items.map((each) => (isDated ? each.date : each.time)),
    y,
    marker: { color: y.map((value) => (value < 0 ? COLOURS.second : COLOURS.accent)) },
    hovertemplate: `%{x${isDated ? "|%Y-%m-%d" : ""}}: %{y:,.4~r}<extra></extra>`,
  };
  draw(id, trace ? [trace] : null, { x: isDated ? { type: "date" } : { title: "years", type: "linear" } });
}

export function showFlows({ decimals }) {
  const today = Date.parse(state.models?.find((each) => each.id === state.modelId)?.as_of);
  const when = (time, _, [start]) => {
    if (typeof time !== "number") return time;
    // Without conventions, a dated period's fixing comes in years.
    return typeof start === "string" && today ? new Date(today + Math.round(365 * time) * DAY_MS).toISOString().slice(0, 10) : `${fixed(time, 2)}Y`;
  };
  const rows = (state.byFormula?.flows ?? []).map((flow) => [
    flow.leg === null ? words(flow.kind) : `Leg ${flow.leg + 1}, ${flow.kind}`,
    ...[flow.accrual_start, flow.accrual_end, flow.fixing_date, flow.payment_date].map(when),
    [flow.accrual, 4],
    [flow.notional, decimals],
    [flow.rate === null ? null : 100 * flow.rate, 4],
    [flow.amount, decimals],
    [flow.pv, decimals],
  ]);
  const heading = ["Flow", "Start", "End", "Fixing", "Payment", "Accrual", "Notional", "Rate, %", "Amount", "Value"];
  const note = "As if no right were used and nothing ended the trade. A coupon that has no formula is left blank.";
  showTable(byId("flows"), "Flows", heading, rows, { note });
  return rows.length;
}

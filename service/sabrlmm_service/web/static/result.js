// A trade's price, its exercise and its Greeks, as a job's paths come in.

import { COLOURS, NODE_AXES, SIGNED, draw, heatMap, nodeGrid } from "./charts.js";
import { byId, showTiles, warningList } from "./dom.js";
import { productName } from "./trade-fields.js";
import { bp, fixed, labels, percent } from "./units.js";

// Student's 95% quantile, for an error estimated from 32 replicates.
const BAND = 2.04;

/** Returns the function that shows each state of the trade's job. */
export function resultView(trade, analytic) {
  const history = new Map();
  byId("no-price").hidden = true;
  byId("result").hidden = false;
  byId("trade-name").textContent = trade.id ?? productName(trade);
  let last = null;
  return (job) => {
    last = job.result ?? job.partial_result ?? last;
    const price = last?.results[0];
    const paths = last ? `, ${fixed(last.paths)} paths` : "";
    byId("job-state").textContent = `${job.status}${paths}, on model ${job.model_id.slice(0, 8)}`;
    byId("results-csv").disabled = !job.result;
    byId("greeks-csv").disabled = !job.result?.results[0].greeks;
    if (last) history.set(last.paths, price);
    showTiles("price-tiles", price ? tiles(trade, price, analytic) : []);
    byId("price-warnings").replaceChildren(...warningList(last ? [...price.warnings, ...last.warnings] : []));
    drawConvergence(history, analytic?.pv);
    drawByTime("exercise", price?.exercise_probabilities, (each) => 100 * each.probability);
    drawByTime("cash-flows", price?.cash_flows, (each) => each.amount);
    drawDelta(price?.greeks?.delta);
    const vegas = (instrument) => price?.greeks?.vega?.filter((bucket) => bucket.instrument === instrument);
    drawVega(vegas("swaption"));
    drawByTime("cap-vega", vegas("cap")?.map((each) => ({ time: each.expiry, ...each })), (each) => each.value);
  };
}

function tiles(trade, price, analytic) {
  const notional = Math.abs([trade.notional ?? trade.legs?.[0].notional ?? 1].flat()[0]);
  const money = (value) => fixed(value, notional >= 1e6 ? 0 : notional >= 1e3 ? 2 : 6);
  const error = (estimate) => `± ${money(estimate.std_error)}`;
  const estimate = (title, own) => own && [title, money(own.pv), error(own)];
  const greek = (title, own) => own && [title, money(own.value), `${error(own)} for 1 bp`];
  const { upper_bound: bound, option, greeks } = price;
  const gap = bound && `gap ${money(bound.gap)}${option.pv ? `, ${percent(bound.gap / Math.abs(option.pv))}` : ""}`;
  return [
    ["Price", money(price.pv), `${error(price)}${notional ? `, ${bp(price.pv / notional, 1)}` : ""}`],
    analytic?.pv != null && ["Analytic", money(analytic.pv), analytic.normal_vol ? `vol ${bp(analytic.normal_vol)}` : null],
    bound && [bound.pv >= price.pv ? "Upper bound" : "Lower bound", money(bound.pv), gap],
    option?.pv !== price.pv && estimate("Option", option),
    trade.type !== "bermudan_swaption" && estimate("Underlying", price.underlying),
    price.strike != null && ["Strike", percent(price.strike, 3), price.forward != null ? `forward ${percent(price.forward, 3)}` : null],
    price.normal_vol != null && ["Normal vol", bp(price.normal_vol), `± ${bp(price.normal_vol_std_error)}`],
    estimate("Over its best European", price.switch_value),
    price.expected_life != null && ["Expected life", `${fixed(price.expected_life, 2)}y`],
    greek("Delta", greeks?.totals.delta),
    greek("Vega", greeks?.totals.vega),
  ];
}

function drawConvergence(history, analytic) {
  const x = [...history.keys()];
  const at = (side) => [...history.values()].map((price) => price.pv + side * BAND * price.std_error);
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  const error_y = { array: [...history.values()].map((price) => BAND * price.std_error), thickness: 1 };
  const traces = [
    { ...edge, y: at(-1) },
    { ...edge, y: at(1), fill: "tonexty", fillcolor: `${COLOURS.accent}26` },
    { name: "Simulated", x, y: at(0), error_y, mode: "lines+markers", line: { color: COLOURS.accent } },
  ];
  if (analytic != null) {
    const line = { color: COLOURS.second, dash: "dash" };
    traces.push({ name: "Analytic", x: [0, x.at(-1)], y: [analytic, analytic], mode: "lines", line });
  }
  draw("convergence", x.length ? traces : null, { x: { title: "paths", rangemode: "tozero" }, y: { tickformat: ",~r" } });
}

const bars = (x, y, rest) => ({
  type: "bar",
  x,
  y,
  marker: { color: y.map((value) => (value < 0 ? COLOURS.second : COLOURS.accent)) },
  hovertemplate: "%{x}: %{y:,.4~r}<extra></extra>",
  ...rest,
});

function drawByTime(id, items, valueOf) {
  const trace = items?.length && bars(labels(items.map((each) => each.time)), items.map(valueOf));
  draw(id, trace ? [trace] : null, { x: { type: "category" } });
}

function drawDelta(buckets) {
  if (!buckets) return draw("delta", null);
  const times = [...new Set(buckets.map((bucket) => bucket.time))].sort((a, b) => a - b);
  const names = labels(times);
  const curves = [...new Set(buckets.map((bucket) => bucket.curve))];
  const traces = curves.map((name, k) => {
    const own = buckets.filter((bucket) => bucket.curve === name);
    const error_y = { array: own.map((bucket) => BAND * bucket.std_error), color: COLOURS.muted, thickness: 1, width: 0 };
    const colour = curves.length > 1 && { marker: { color: k ? COLOURS.second : COLOURS.accent } };
    const x = own.map((bucket) => names[times.indexOf(bucket.time)]);
    return bars(x, own.map((bucket) => bucket.value), { name, error_y, ...colour });
  });
  return draw("delta", traces, { x: { type: "category", categoryarray: names } });
}

function drawVega(buckets) {
  if (!buckets?.length) return draw("vega", null);
  const { axes, cells } = nodeGrid(buckets);
  const trace = heatMap({
    ...axes,
    z: cells((bucket) => bucket.value),
    customdata: cells((bucket) => bucket.std_error),
    colorscale: SIGNED,
    zmid: 0,
    hovertemplate: "%{y} × %{x}: %{z:,.4~r} ± %{customdata:,.2~r}<extra></extra>",
  });
  return draw("vega", [trace], NODE_AXES);
}

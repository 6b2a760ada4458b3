// How the model fits: a heat map of nodes, and the smile of the one that is chosen.

import { download } from "./api.js";
import { COLOURS, NODE_AXES, draw, heatMap, nodeGrid } from "./charts.js";
import { byId, fault, showTiles, warningList } from "./dom.js";
import { showParameters } from "./parameters.js";
import { state, watch } from "./state.js";
import { bp, fixed, label, percent, scaled } from "./units.js";

const ERRORS = [[0, "#173a37"], [0.35, "#2a7d68"], [0.65, "#c9982f"], [1, "#d9534a"]];
// The scale is fixed, so that a good fit looks good.
const WORST_BP = 3;

export function setUpFit() {
  byId("fit-csv").onclick = () => download(`v1/models/${state.model.id}?format=csv`, "fit.csv").catch((error) => fault(error.message));
  watch(["model"], () => {
    byId("no-model").hidden = Boolean(state.model);
    byId("fit").hidden = byId("parameters").hidden = !state.model;
    if (!state.model) return;
    showParameters(state.model);
    showFit(state.model);
  });
}

async function showFit(model) {
  const { fit } = model;
  byId("fit").hidden = !fit;
  if (!fit) return;
  const scored = fit.nodes.flatMap((node) => node.scored).filter(Boolean).length;
  showTiles("fit-tiles", [
    ["RMS error", bp(fit.rms_error), fit.paths ? `simulated, ${fixed(fit.paths)} paths` : "analytic"],
    ["Worst error", bp(fit.max_error), "normal vol"],
    ["Quotes scored", fixed(scored), `at ${fit.nodes.filter((node) => node.scored.includes(true)).length} nodes`],
    fit.spread_rms_error != null && ["Spread options", bp(fit.spread_rms_error), `RMS; worst ${bp(fit.spread_max_error)}`],
    fit.cap_rms_error != null && ["Caps", bp(fit.cap_rms_error), `RMS; worst ${bp(fit.cap_max_error)}`],
    ["Rates", fixed(model.times.length - 1), `to ${label(model.times.at(-1))}`],
    ["Shift", percent(model.shift, 1), model.local_vol === "cev" ? "CEV" : "displaced"],
    ["Vol mean reversion", fixed(model.parameters.vol_mean_reversion, 3), "a year"],
  ]);
  byId("model-warnings").replaceChildren(...warningList(model.warnings));

  const picker = byId("node");
  picker.replaceChildren(...fit.nodes.map((node, k) => new Option(`${label(node.expiry)} × ${label(node.tenor)}`, k)));
  picker.onchange = () => drawSmile(fit.nodes[picker.value]);
  // The scored smile that fits worst is the one to look at first.
  const interest = fit.nodes.map((node) => (node.rms_error ?? -1) + (node.strike_offsets.length > 1) / 2);
  picker.value = interest.indexOf(Math.max(...interest));
  picker.onchange();

  const map = await drawErrors(fit.nodes);
  map.removeAllListeners("plotly_click");
  map.on("plotly_click", ({ points: [point] }) => {
    picker.value = point.customdata;
    picker.onchange();
  });
}

function drawErrors(nodes) {
  const { axes, cells } = nodeGrid(nodes);
  const shared = { ...axes, customdata: cells((_, k) => k) };
  const unscored = heatMap({
    ...shared,
    z: cells((node) => (node.rms_error == null ? 0 : null)),
    colorscale: [[0, COLOURS.line], [1, COLOURS.line]],
    showscale: false,
    hovertemplate: "%{y} × %{x}: not scored<extra></extra>",
  });
  const scored = heatMap({
    ...shared,
    z: cells((node) => (node.rms_error == null ? null : node.rms_error * 1e4)),
    text: cells((node) => (node.rms_error == null ? "" : fixed(node.rms_error * 1e4, 1))).map((row) => row.map((text) => text ?? "")),
    texttemplate: "%{text}",
    textfont: { size: 10, color: COLOURS.text },
    colorscale: ERRORS,
    zmin: 0,
    zmax: WORST_BP,
    hovertemplate: "%{y} × %{x}: %{z:.2f} bp<extra></extra>",
  });
  return draw("errors", [unscored, scored], NODE_AXES);
}

function drawSmile(node) {
  const x = scaled(node.strike_offsets, 1e4);
  const series = (name, vols, look) => ({ name, x, y: scaled(vols, 1e4), hovertemplate: "%{y:.2f}", ...look });
  const symbol = node.scored.map((scored) => (scored ? "diamond" : "diamond-open"));
  const flags = node.flags.length ? `; ${node.flags.join(", ").replaceAll("_", " ")}` : "";
  draw(
    "smile",
    [
      series("Market", node.market_vols, { mode: "markers", marker: { color: COLOURS.text, size: 9, symbol } }),
      series("Analytic", node.analytic_vols, {
        mode: x.length > 1 ? "lines" : "markers",
        line: { color: COLOURS.accent, shape: "spline" },
      }),
      series("Simulated, ±2 errors", node.simulated_vols, {
        mode: "markers",
        marker: { color: COLOURS.second, size: 5 },
        error_y: { array: scaled(node.std_errors, 2e4), color: COLOURS.second, thickness: 1 },
      }),
    ],
    { x: { title: `strike less the forward of ${percent(node.forward, 3)}, bp${flags}` }, hovermode: "x unified" },
  );
}

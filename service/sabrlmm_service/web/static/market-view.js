// A market's curves, cube and caps, and how they have moved from the one that it was loaded over.

import { COLOURS, NODE_AXES, RISING, SIGNED, draw, heatMap, nodeGrid } from "./charts.js";
import { byId, showTiles, warningList } from "./dom.js";
import { Form } from "./form.js";
import { NAME_FIELD, pointName } from "./names.js";
import { state, watch } from "./state.js";
import { showTable } from "./tables.js";
import { fixed, label, scaled } from "./units.js";

const PALETTE = [COLOURS.accent, COLOURS.second, "#7ee0b8", "#d2a8ff", "#ff9bb0"];
const nodeName = (node) => `${label(node.expiry)} × ${label(node.tenor)}`;

export function setUpMarketView() {
  const form = new Form(byId("market-name-form"), [{ ...NAME_FIELD, label: "Market's name", hint: "usd-close" }]);
  form.node.onsubmit = (event) => {
    event.preventDefault();
    form.attempt(() => pointName(form.read().name, { market_id: state.market.id }));
  };
  watch(["market", "markets"], () => {
    const names = state.markets?.find((each) => each.id === state.market?.id)?.names ?? [];
    byId("market-title").textContent = [...names.map((name) => `@${name}`), state.market?.description].filter(Boolean).join(" · ") || "A market with no name";
  });
  watch(["market", "readId"], () => {
    // The account of its files has the same warnings, each with its file and row.
    byId("market-warnings").replaceChildren(...warningList(state.market && state.market.id !== state.readId ? state.market.warnings : []));
  });
  watch(["market"], () => {
    byId("no-market").hidden = Boolean(state.market);
    byId("levels").hidden = !state.market;
    if (state.market) show(state.market, state.previous);
  });
}

function show(market, previous) {
  const count = (nodes) => `${fixed(nodes.reduce((sum, node) => sum + node.normal_vols.length, 0))} quotes`;
  const { curves, swaptions, caps } = market;
  showTiles("market-tiles", [
    ["Date", market.as_of ?? "None", previous && `over ${previous.as_of ?? "the last market"}`],
    ["Currency", market.currency ?? "Not stated"],
    ["Curves", fixed(curves.length), `to ${label(curves[0].times.at(-1))}`],
    ["Swaption nodes", fixed(swaptions.length), count(swaptions)],
    ["Cap maturities", fixed(caps.length), count(caps)],
  ]);
  drawCurves(curves, previous);
  drawCube(swaptions, previous);
  const rows = caps.map((cap) => [label(cap.expiry), label(cap.tenor), [100 * cap.forward, 3], [1e4 * cap.atm_vol, 2], [cap.normal_vols.length, 0]]);
  showTable(byId("caps"), "Caps", ["Maturity", "Period", "Forward, %", "Flat normal vol at the money, bp", "Strikes"], rows);
}

function drawCurves(curves, previous) {
  const line = (curve, k, y, look) => ({ name: curve.name, x: curve.times, y, mode: "lines", hovertemplate: "%{x:.2f}y: %{y:.3f}", line: { color: PALETTE[k % PALETTE.length], ...look } });
  const years = { x: { title: "years" } };
  const pairs = curves.map((curve) => [curve, previous?.curves.find((each) => each.name === curve.name)]);
  const before = pairs.flatMap(([, old], k) => (old ? { ...line(old, k, scaled(old.zero_rates, 100), { dash: "dot", width: 1 }), name: `${old.name}, before` } : []));
  draw("zero-rates", [...curves.map((curve, k) => line(curve, k, scaled(curve.zero_rates, 100))), ...before], years);
  byId("rates-title").textContent = previous ? "Move in zero rates, bp" : "Forward rates, %";
  const moves = pairs.flatMap(([curve, old], k) => (old ? line(curve, k, curve.times.map((time, at) => 1e4 * (curve.zero_rates[at] - zeroRate(old, time)))) : []));
  const forwards = curves.map((curve, k) => line(curve, k, scaled(curve.forward_rates, 100), { shape: "vh" }));
  draw("rates", previous ? moves : forwards, { ...years, y: { rangemode: previous ? "tozero" : "normal" } });
}

/** The forward rate is flat between pillars and beyond them. */
function zeroRate({ times, zero_rates: zeros, forward_rates: forwards }, time) {
  const next = times.findIndex((each) => each >= time);
  const at = next < 0 ? times.length - 1 : next;
  return (zeros[at] * times[at] + forwards[at] * (time - times[at])) / time;
}

function drawCube(nodes, previous) {
  const { axes, cells } = nodeGrid(nodes);
  const map = (valueOf, decimals, look) => {
    const z = cells(valueOf);
    const text = z.map((row) => row.map((value) => (value == null ? "" : fixed(value, decimals))));
    const hovertemplate = "%{y} × %{x}: %{z:.2f} bp<extra></extra>";
    return nodes.length ? [heatMap({ ...axes, z, text, texttemplate: "%{text}", textfont: { size: 10 }, hovertemplate, ...look })] : null;
  };
  draw("cube", map((node) => 1e4 * node.atm_vol, 0, { colorscale: RISING }), NODE_AXES);
  byId("vols-title").textContent = previous ? "Move in vols at the money, bp" : "Smiles on the tenor nearest 10Y, bp";
  if (previous) {
    const old = new Map(previous.swaptions.map((node) => [nodeName(node), node.atm_vol]));
    const move = (node) => (old.has(nodeName(node)) ? 1e4 * (node.atm_vol - old.get(nodeName(node))) : null);
    return draw("vols", map(move, 1, { colorscale: SIGNED, zmid: 0 }), NODE_AXES);
  }
  const smiles = nodes.filter((node) => node.normal_vols.length > 1);
  const [tenor] = smiles.map((node) => node.tenor).sort((a, b) => Math.abs(a - 10) - Math.abs(b - 10));
  const own = smiles.filter((node) => node.tenor === tenor);
  const traces = own.filter((_, k) => k % Math.ceil(own.length / PALETTE.length) === 0).map((node, k) => ({
    name: nodeName(node),
    x: scaled(node.strike_offsets, 1e4),
    y: scaled(node.normal_vols, 1e4),
    mode: "lines+markers",
    line: { color: PALETTE[k] },
  }));
  return draw("vols", traces.length ? traces : null, { x: { title: "strike less the forward, bp" } });
}

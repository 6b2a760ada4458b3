// Plotly, in the page's colours. It reads some markup in labels, so it is never given users' text.

import { byId } from "./dom.js";
import { labels } from "./units.js";

const style = getComputedStyle(document.documentElement);
export const COLOURS = Object.fromEntries(
  ["text", "muted", "line", "panel", "accent", "second", "bad"].map((name) => [name, style.getPropertyValue(`--${name}`)]),
);
export const RISING = [[0, "#17304d"], [0.5, "#2f7fd6"], [1, "#cfe8ff"]];
export const SIGNED = [[0, COLOURS.second], [0.5, "#1b2735"], [1, COLOURS.accent]];

/** Draws the traces, or hides the chart's card if there are none. */
export function draw(id, traces, { x = {}, y = {}, ...layout } = {}) {
  const node = byId(id);
  node.closest(".card").hidden = !traces;
  if (!traces) return undefined;
  const axis = ({ title, ...own }) => ({
    gridcolor: COLOURS.line,
    zerolinecolor: COLOURS.line,
    automargin: true,
    title: { text: title ?? "", standoff: 6 },
    ...own,
  });
  const look = {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: COLOURS.muted, size: 11, family: style.fontFamily },
    margin: { l: 10, r: 10, t: 6, b: 10 },
    showlegend: traces.filter((trace) => trace.name).length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { bgcolor: COLOURS.panel, font: { color: COLOURS.text } },
    xaxis: axis(x),
    yaxis: axis(y),
  };
  return Plotly.react(node, traces, { ...look, ...layout }, { displayModeBar: false, responsive: true });
}

export const heatMap = (trace) => ({
  type: "heatmap",
  hoverongaps: false,
  colorbar: { thickness: 8, outlinewidth: 0, xpad: 4 },
  ...trace,
});

export const NODE_AXES = {
  x: { title: "tenor", type: "category", showgrid: false },
  y: { title: "expiry", type: "category", showgrid: false, autorange: "reversed" },
};

/** For items with an expiry and a tenor: the axes, and a function that lays out a value of each. */
export function nodeGrid(nodes) {
  const [expiries, tenors] = ["expiry", "tenor"].map((name) =>
    [...new Set(nodes.map((node) => node[name]))].sort((a, b) => a - b),
  );
  function cells(valueOf) {
    const z = expiries.map(() => tenors.map(() => null));
    nodes.forEach((node, k) => (z[expiries.indexOf(node.expiry)][tenors.indexOf(node.tenor)] = valueOf(node, k)));
    return z;
  }
  return { axes: { x: labels(tenors), y: labels(expiries), xgap: 1, ygap: 1 }, cells };
}

export function resizeCharts() {
  for (const node of document.querySelectorAll(".js-plotly-plot")) {
    if (node.offsetParent) Plotly.Plots.resize(node);
  }
}

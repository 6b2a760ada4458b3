// The model's parameters by time and by rate, and the spread quotes that set its correlation.

import { RISING, draw, heatMap } from "./charts.js";
import { byId, element, table } from "./dom.js";
import { bp, fixed, label } from "./units.js";

const SCALES = { vol: 1e4, skew: 1, vol_of_vol: 100 };
const RATE_AXIS = { title: "rate's start, years", showgrid: false };

export function showParameters({ parameters, times, fit }) {
  const starts = times.slice(0, -1);
  for (const [name, scale] of Object.entries(SCALES)) {
    const z = parameters[name].map((row, period) => row.map((value, rate) => (rate > period ? value * scale : null)));
    const hovertemplate = "rate from %{x:.3~f}y, at %{y:.3~f}y: %{z:.2f}<extra></extra>";
    draw(name, [heatMap({ x: starts, y: starts, z, colorscale: RISING, hovertemplate })], {
      x: RATE_AXIS,
      y: { title: "time, years", showgrid: false },
    });
  }

  const decays = parameters.correlation_decay;
  const picker = byId("period");
  const name = (k) => `${k ? `from ${label(times[k])}` : "today"}, mean decay ${fixed(decays[k], 3)}`;
  picker.replaceChildren(...starts.map((_, k) => new Option(name(k), k)));
  picker.onchange = () => {
    const period = Number(picker.value);
    const live = starts.slice(period);
    const places = correlationPlaces(parameters, starts, period).slice(period);
    const z = places.map((a) => places.map((b) => 100 * Math.exp(-Math.abs(a - b))));
    const hovertemplate = "%{x:.3~f}y with %{y:.3~f}y: %{z:.1f}%<extra></extra>";
    const trace = heatMap({ x: live, y: live, z, zmin: 0, zmax: 100, colorscale: RISING, hovertemplate });
    draw("correlation", [trace], { x: RATE_AXIS, y: RATE_AXIS });
  };
  picker.onchange();
  showSpreads(fit?.spreads ?? []);
}

/** Each rate's place on a line along which correlation is exp(-distance), as the period starts. */
function correlationPlaces({ correlation_decay: decays, refinement }, starts, period) {
  const factors = refinement?.correlation_decay[refinement.starts.indexOf(period)];
  let place = 0;
  return starts.map((start, k) => (place += k && decays[period] * (factors?.[k] ?? 1) * (start - starts[k - 1])));
}

function showSpreads(spreads) {
  const rows = spreads.map((quote) => [
    `${label(quote.expiry)} on ${label(quote.long_tenor)} − ${label(quote.short_tenor)}` +
      (quote.strike_offset ? `, ${bp(quote.strike_offset, 0)} bp from the money` : ""),
    ...[quote.market_vol, quote.analytic_vol, quote.simulated_vol, quote.std_error].map((vol) => bp(vol)),
  ]);
  const heading = ["Option", "Market", "Analytic", "Simulated", "Standard error"];
  byId("spreads").hidden = !rows.length;
  byId("spreads").replaceChildren(element("h3", {}, "Spread options, normal vol"), table(heading, rows));
}

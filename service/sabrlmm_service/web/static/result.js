// The open trade's price, or the book's, with its warnings; and the tabs below them.

import { decimalsOf, greekOf, priceOf, quoted, resultNow, tradeName } from "./priced.js";
import { resizeCharts } from "./charts.js";
import { showExplained, showExposure } from "./day.js";
import { byId, showTiles, warningList } from "./dom.js";
import { showFlows, showLife } from "./life.js";
import { setUpHistory, showBonds, showDecisions, showGroups, showReserves, showVar } from "./reports.js";
import { showHedges, showLadders, showScenarios } from "./risk.js";
import { state, update, watch } from "./state.js";
import { principalOf } from "./terms.js";
import { bp, fixed, percent } from "./units.js";

// What draws each tab and says whether it had anything to draw, and what to do if it had not.
const PANES = {
  life: [showLife, "Press Price."],
  flows: [showFlows, "Choose a model, and open a trade whose terms are whole."],
  ladders: [showLadders, "Tick Greeks and hedges, and press Price."],
  hedges: [showHedges, "Tick Greeks and hedges, and press Price. Hedges need a calibrated model."],
  scenarios: [showScenarios, "Tick Scenarios, and press Price."],
  explain: [showExplained, "Choose an earlier model under Explain from, and press Price."],
  exposure: [showExposure, "Tick Exposure, and press Price."],
  groups: [showGroups, "Name some of the trades' tags under Settings, Group by, and press Price."],
  decisions: [showDecisions, "Say how far to look under Settings, Decisions, and press Price. Only rights that are due by then are listed."],
  bonds: [showBonds, "Tick Notes' yields under Settings, and press Price."],
  reserves: [showReserves, "Tick Reserves, and press Price. A linear trade has none."],
  var: [showVar, "Load a history with a row for each day, and press Price."],
};

export function setUpResult() {
  const tabs = byId("tabs").querySelectorAll("button");
  for (const tab of tabs) tab.onclick = () => update({ tab: tab.dataset.tab });
  setUpHistory();
  watch(["job", "priced", "open", "trades", "tab", "byFormula", "view", "models"], () => {
    const { trades, open } = state;
    const [result, trade] = [resultNow(), trades[open]];
    const found = trade ? priceOf(trade) : result?.total && { ...result.total, ...result.book, warnings: [] };
    const price = found?.pv == null ? null : found;
    const shown = { result, price, decimals: decimalsOf(trades) };
    byId("result").hidden = !price;
    if (price) {
      showTiles("price-tiles", tiles(trade, shown));
      const named = trade ? [] : result.results.flatMap((each, k) => each.warnings.map(({ detail }) => ({ detail: `${tradeName(each, k)}: ${detail}` })));
      byId("price-warnings").replaceChildren(...warningList([...price.warnings, ...named, ...result.warnings]));
    }
    const name = Object.hasOwn(PANES, state.tab) ? state.tab : "life";
    byId("tabs").hidden = !trades.length;
    byId("trade-name").textContent = trade ? tradeName(trade, open) : "The whole book";
    for (const tab of tabs) tab.ariaCurrent = tab.dataset.tab === name ? "page" : null;
    const panes = [...document.querySelectorAll("[data-pane]")];
    for (const pane of panes) pane.hidden = pane.dataset.pane !== name;
    byId("history").hidden = name !== "var" || !trades.length;
    const [show, advice] = PANES[name];
    const isDrawn = state.view === "book" && (price || name === "flows") && show(shown);
    if (!isDrawn) panes.find((pane) => !pane.hidden).hidden = true;
    const isComing = ["queued", "running"].includes(state.job?.status) && name !== "flows";
    const text = !state.model ? "Calibrate a model under Market, or choose one above." : isComing ? "Working…" : advice;
    Object.assign(byId("no-tab"), { textContent: text, hidden: Boolean(isDrawn) || !trades.length });
    resizeCharts();
  });
}

function tiles(trade, { result, price, decimals }) {
  const money = (value) => fixed(value, decimals);
  const error = (estimate) => (estimate.std_error == null ? "by formula" : `± ${money(estimate.std_error)}`);
  const estimate = (title, own) => own && [title, money(own.pv), error(own)];
  const greek = (title, name, move) => {
    const own = greekOf(price, name);
    return own && [title, money(own.value), `${error(own)} ${move}`];
  };
  const { upper_bound: bound, option } = price;
  const exact = trade && state.byFormula?.pv != null && state.byFormula;
  const isNote = trade && principalOf(trade);
  return [
    isNote ? ["Price", quoted(trade, price.pv), `${money(price.pv)} ${error(price)}`] : [trade ? "Value" : price.left_out ? `Total, less ${fixed(price.left_out)} left out` : "Total", money(price.pv), `${error(price)}${trade ? `, ${quoted(trade, price.pv)}` : ""}`],
    exact && ["By formula", money(exact.pv), exact.normal_vol ? `vol ${bp(exact.normal_vol)}` : null],
    bound && [bound.pv >= price.pv ? "Upper bound" : "Lower bound", money(bound.pv), `gap ${money(bound.gap)}`],
    option?.pv !== price.pv && estimate("Option", option),
    trade?.type !== "bermudan_swaption" && estimate("Without it", price.underlying),
    price.strike != null && ["Strike", percent(price.strike, 3), price.forward != null ? `forward ${percent(price.forward, 3)}` : null],
    price.normal_vol != null && ["Normal vol", bp(price.normal_vol), `± ${bp(price.normal_vol_std_error)}`],
    estimate("Over its best European", price.switch_value),
    price.expected_life != null && ["Expected life", `${fixed(price.expected_life, 1)} years`],
    greek("Delta", "delta", "for 1 bp"),
    greek("Vega", "vega", "for 1 bp"),
    greek("Theta", "theta", "for a day"),
    price.var && ["VaR", money(price.var.value), `shortfall ${money(price.var.expected_shortfall)}`],
    !trade && estimate("CVA", result.exposure?.cva),
    !trade && estimate("DVA", result.exposure?.dva),
  ];
}

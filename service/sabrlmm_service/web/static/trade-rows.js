// The book's table: a row for each trade with its value, and the total. Of a long book, only the
// rows near the view are drawn.

import { byId, element } from "./dom.js";
import { decimalsOf, greekOf, priceOf, quoted, resultNow, tradeName } from "./priced.js";
import { state, update, watch } from "./state.js";
import { isUnread, notionalOf, productName } from "./terms.js";
import { fixed } from "./units.js";

const GREEKS = ["delta", "vega", "theta"];
// The height is also in desk.css.
const ROW_PX = 24;
const ROWS_DRAWN = 120;
const WORTH_FILTERING = 12;

let listed = [];
let first = 0;

export function setUpRows() {
  const [box, filter] = [byId("trades"), byId("filter")];
  const open = ({ target }) => {
    const place = target.closest("tr")?.dataset.place;
    // Leaving a field edits the book and draws the rows again, so the click itself may land nowhere.
    if (place) setTimeout(() => update({ open: place === "total" ? null : Number(place) }));
  };
  box.onmousedown = open;
  box.onclick = (event) => event.detail || open(event);
  box.onscroll = () => firstNear() !== first && draw();
  filter.oninput = () => update({ filter: filter.value });
  watch(["trades", "filter", "job", "priced"], () => {
    if (filter.value !== (state.filter ?? "")) filter.value = state.filter;
    const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const text = (trade, place) => [...termsOf(trade, place), ...Object.values(trade.tags ?? {}), faultOf(trade) && "left out"].join(" ").toLowerCase();
    listed = [...state.trades.keys()].filter((place) => wanted.every((word) => text(state.trades[place], place).includes(word)));
    filter.hidden = state.trades.length < WORTH_FILTERING && !wanted.length;
    draw();
  });
  watch(["open", "view"], () => {
    const top = listed.indexOf(state.open) * ROW_PX;
    if (top >= 0 && (top < box.scrollTop || top > box.scrollTop + box.clientHeight - 3 * ROW_PX)) box.scrollTop = top - box.clientHeight / 2;
    draw();
  });
}

const faultOf = (trade) => (isUnread(trade) ? trade.why : priceOf(trade)?.error);
const firstNear = () => Math.max(0, Math.min(Math.round(byId("trades").scrollTop / ROW_PX / 20) * 20 - 40, listed.length - ROWS_DRAWN));

function termsOf(trade, place) {
  const end = trade.maturity ?? trade.legs?.[0]?.maturity ?? trade.legs?.[0]?.dates?.at?.(-1) ?? trade.expiry;
  const event = trade.terminated ? "terminated" : trade.exercised != null && "exercised";
  return [tradeName(trade, place), [productName(trade), trade.side, event].filter(Boolean).join(", "), typeof end === "number" ? `${end}Y` : String(end ?? "")];
}

function draw() {
  const [{ trades }, result, box] = [state, resultNow(), byId("trades")];
  if (!trades.length) return box.replaceChildren();
  const decimals = decimalsOf(trades);
  const money = (value) => (value == null ? "" : fixed(value, decimals));
  const greeks = GREEKS.filter((name) => greekOf(result?.book, name));
  const heading = ["Trade", "Product", "Ends", "Notional", "Value", "± error", "Price", ...greeks.map((name) => name[0].toUpperCase() + name.slice(1))];
  const figures = (price, own, risk) =>
    [money(price?.pv), money(price?.std_error), own, ...greeks.map((name) => money(greekOf(risk, name)?.value))].map((text) => element("td", { className: "number figure" }, text));

  function row(place, [name, ...terms], values, warnings = []) {
    const mark = warnings.length ? element("span", { className: "mark", title: warnings.map((each) => each.detail).join("\n") }, " ⚠") : null;
    const made = element(
      "tr",
      { className: place === null ? "total" : "", ariaSelected: String(place === state.open) },
      element("td", {}, element("button", { className: "link" }, name), mark),
      terms.map((text, k) => element("td", { className: k === 2 ? "number" : "" }, text)),
      values,
    );
    made.dataset.place = place ?? "total";
    return made;
  }

  first = firstNear();
  const rows = listed.slice(first, first + ROWS_DRAWN).map((place) => {
    const [trade, fault] = [trades[place], faultOf(trades[place])];
    const [price, terms] = [priceOf(trade), [...termsOf(trade, place), isUnread(trade) ? "" : fixed(notionalOf(trade))]];
    if (!fault) return row(place, terms, figures(price, price ? quoted(trade, price.pv) : "", price), price?.warnings);
    return row(place, terms, [element("td", { className: "left-out", colSpan: heading.length - 4, title: fault }, `Left out: ${fault.replaceAll("`", "")}`)]);
  });
  const gap = (count) => (count > 0 ? element("tr", { ariaHidden: "true", style: `height: ${count * ROW_PX}px` }) : null);
  const leftOut = result?.total?.left_out ?? trades.filter(isUnread).length;
  const about = [listed.length < trades.length && `of all ${fixed(trades.length)} trades`, leftOut && `less ${fixed(leftOut)} left out`].filter(Boolean).join(", ");
  const total = row(null, ["Total", about, "", ""], figures(result?.total, "", result?.book), result?.warnings);
  const head = element("tr", {}, heading.map((text, k) => element("th", { className: k > 2 ? "number" : "" }, text)));
  const focused = box.contains(document.activeElement) && document.activeElement.closest("tr")?.dataset.place;
  box.replaceChildren(element("table", {}, head, gap(first), rows, gap(listed.length - first - ROWS_DRAWN), total));
  if (focused) box.querySelector(`[data-place="${focused}"] button`)?.focus({ preventScroll: true });
}

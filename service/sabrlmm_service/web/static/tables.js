// Tables of figures that can be copied into a spreadsheet.

import { copyText } from "./api.js";
import { element } from "./dom.js";
import { fixed } from "./units.js";

const MOST_ROWS = 300;

/** Text that a spreadsheet would run as a formula gets an apostrophe. */
const asText = (text) => text.replace(/\s/g, " ").replace(/^[\s"]*[-=+@＝＋－＠]|^"/, "'$&");

/**
 * Fill a card, or hide it if there are no rows. A cell is text, null, or [number, decimals]; a third
 * part marks a number that is within its noise. A `total` is the last row.
 */
export function showTable(card, title, heading, rows, { total, note } = {}) {
  card.hidden = !rows.length;
  const all = total ? [...rows, total] : rows;
  const isFigure = heading.map((_, k) => all.some((cells) => Array.isArray(cells[k])));
  const cell = (value, k) => {
    const className = isFigure[k] ? `number${Array.isArray(value) && value[2] ? " noise" : ""}` : "";
    return element("td", { className }, Array.isArray(value) ? value[0] != null ? fixed(value[0], value[1]) : "" : value);
  };
  const plain = (value) => (Array.isArray(value) ? String(value[0] ?? "") : asText(value?.nodeType ? "" : value ?? ""));
  const onclick = ({ target }) => copyText([heading, ...all].map((cells) => cells.map(plain).join("\t")).join("\n"), target);
  const head = element("tr", {}, heading.map((text, k) => element("th", { className: isFigure[k] ? "number" : "" }, text)));
  const drawn = rows.length > MOST_ROWS ? all.toSpliced(MOST_ROWS, rows.length - MOST_ROWS) : all;
  if (drawn !== all) note = `The first ${MOST_ROWS} of ${fixed(rows.length)} rows; Copy gives them all. ${note ?? ""}`;
  const body = drawn.map((cells) => element("tr", { className: cells === total ? "total" : "" }, cells.map(cell)));
  card.replaceChildren(
    element("h3", {}, title, element("button", { onclick, ariaLabel: `Copy ${title}` }, "Copy")),
    element("div", { className: "scroll" }, element("table", {}, head, body)),
    ...(note ? [element("small", {}, note)] : []),
  );
  return card;
}

export const newTable = (...parts) => showTable(element("section", { className: "card" }), ...parts);

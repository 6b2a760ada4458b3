// Choosing market files, and the account of how they were read.

import { get, post } from "./api.js";
import { byId, element, table, warningList } from "./dom.js";
import { Form } from "./form.js";

const choice = (path, label, choices) => ({ path, label, choices: { "": "As the file says", ...choices } });
const UNITS = { decimal: "Decimals", percent: "Per cent", bp: "bp" };
const named = (...names) => Object.fromEntries(names.map((name) => [name, name]));

const FIELDS = [
  { path: "as_of", label: "Date", hint: "2026-01-15" },
  { path: "currency", label: "Currency", hint: "USD" },
  choice("conventions", "Conventions", named("USD-SOFR", "EUR-ESTR", "EUR-EURIBOR-6M", "GBP-SONIA")),
  { path: "fixed_period", label: "Fixed leg, years", kind: "number", hint: "1" },
  { path: "float_period", label: "Floating leg, years", kind: "number" },
  choice("vol_type", "Vol type", { normal: "Normal", lognormal: "Lognormal" }),
  choice("vol_units", "Vols in", UNITS),
  { path: "shift", label: "Quotes' shift, %", kind: "percent" },
  choice("smiles", "Smiles as", { vols: "Vols", spreads: "Spreads over ATM" }),
  choice("strikes", "Strikes as", { offsets: "Offsets", absolute: "Rates" }),
  choice("strike_units", "Strikes in", UNITS),
  choice("rate_units", "Rates in", UNITS),
  choice("time_units", "Bare times in", { years: "Years", months: "Months", days: "Days" }),
  choice("curve_type", "Curve as", { discount_factors: "Discount factors", zero_rates: "Zero rates", par_rates: "Par rates" }),
  choice("compounding", "Compounding", named("continuous", "annual", "semiannual", "quarterly", "simple")),
  { path: "forward_curve", label: "Forward curve", hint: "file or sheet" },
  { path: "curve_name", label: "ORE curve", hint: "SOFR" },
  choice("matrix_rows", "Matrix rows", { expiry: "Expiries", tenor: "Tenors" }),
  choice("matrix_columns", "Matrix columns", { tenors: "Tenors", cap_strikes: "Cap strikes" }),
  { path: "swap_tenor", label: "Swap tenor", hint: "10Y" },
  choice("futures_month", "ORE futures' month", { start: "Starts the period", end: "Ends it" }),
  choice("date_order", "Dates", { day_first: "Day first", month_first: "Month first" }),
  choice("duplicates", "Repeated keys", { first: "Keep the first", last: "Keep the last" }),
];

/** `changed` is given the market's id, or null while there is none. */
export function setUpMarket(changed) {
  const form = new Form(byId("market-form"), FIELDS);
  const files = new Map();
  let latest = 0;

  async function read() {
    const turn = ++latest;
    byId("chosen").replaceChildren(...[...files.keys()].map(listed));
    byId("reading").hidden = true;
    changed(null);
    await form.attempt(async () => {
      if (!files.size) return;
      const body = new FormData();
      for (const file of files.values()) body.append("files", file);
      for (const entry of Object.entries(form.read())) body.append(...entry);
      const market = await post("v1/markets/import", body).catch((error) => {
        if (turn === latest) throw error;
      });
      if (turn !== latest) return;
      showReading(market);
      changed(market.id);
    });
  }

  function listed(name) {
    const onclick = () => files.delete(name) && read();
    return element("li", {}, name, element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick }, "✕"));
  }

  const EXAMPLE = "made-up-example.json";
  async function add(chosen) {
    // Copied, as a browser refuses to send a file that was saved again since it was chosen.
    const copies = await Promise.all(chosen.map(async (file) => new File([await file.arrayBuffer()], file.name)));
    files.delete(EXAMPLE);
    for (const file of copies) files.set(file.name, file);
    await read();
  }

  byId("example").onclick = () =>
    form.attempt(async () => {
      const market = await get("desk/market.json");
      files.clear();
      form.node.reset();
      await add([new File([JSON.stringify(market)], EXAMPLE)]);
    });
  form.node.onsubmit = (event) => event.preventDefault();
  form.node.onchange = ({ target }) => {
    if (target.type !== "file") return read();
    add([...target.files]).finally(() => (target.value = ""));
  };
  for (const name of ["dragover", "dragleave", "drop"]) {
    byId("model").addEventListener(name, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dragging", name === "dragover");
      if (name === "drop") add([...event.dataTransfer.files]);
    });
  }
}

function showReading(market) {
  const rows = market.files.map((file) => [
    file.sheet ? `${file.file}, ${file.sheet}` : file.file,
    file.layout?.replace("_", " ") ?? "not read",
    [file.vol_type, ...Object.entries(file.units).map((pair) => pair.join(" in "))].filter(Boolean).join(", "),
    file.rows_read || "",
    [...file.rows_skipped.map((rows) => `${rows.count} skipped: ${rows.reason}`), ...file.notes].join("; "),
  ]);
  const heading = ["File", "Read as", "Units", "Rows", "Notes"];
  byId("reading").replaceChildren(table(heading, rows), ...warningList(market.warnings));
  byId("reading").hidden = false;
}

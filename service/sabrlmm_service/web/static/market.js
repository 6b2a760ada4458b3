// Choosing market files, and the account of how they were read.

import { useMarket } from "./address.js";
import { get, post } from "./api.js";
import { byId, element, onFiles, table, warningList } from "./dom.js";
import { Form } from "./form.js";
import { fillChooser, refreshLists } from "./lists.js";
import { choices, withAnswers } from "./questions.js";
import { state, update, watch } from "./state.js";
import { readDate } from "./units.js";

const choice = (path, label, choices) => ({ path, label, choices: { "": "As the file says", ...choices } });
const UNITS = { decimal: "Decimals", percent: "Per cent", bp: "bp" };
const named = (...names) => Object.fromEntries(names.map((name) => [name, name]));


const FIELDS = [
  { path: "as_of", label: "Date", hint: "2026-01-15", read: readDate },
  { path: "currency", label: "Currency", hint: "USD" },
  choice("conventions", "Conventions", named("USD-SOFR", "EUR-ESTR", "EUR-EURIBOR-6M", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "CAD-CORRA", "AUD-AONIA")),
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
  { path: "curve_name", label: "Named curve", hint: "SOFR" },
  choice("matrix_rows", "Matrix rows", { expiry: "Expiries", tenor: "Tenors" }),
  choice("matrix_columns", "Matrix columns", { tenors: "Tenors", cap_strikes: "Cap strikes" }),
  { path: "swap_tenor", label: "Swap tenor", hint: "10Y" },
  choice("futures_month", "ORE futures' month", { start: "Starts the period", end: "Ends it" }),
  choice("date_order", "Dates", { day_first: "Day first", month_first: "Month first" }),
  { path: "ignore_columns", label: "Ignore columns", hint: "headings" },
  choice("duplicates", "Repeated keys", { first: "Keep the first", last: "Keep the last" }),
];

export function setUpMarket() {
  const form = new Form(byId("market-form"), FIELDS);
  const [files, answers] = [new Map(), new Map()];
  // The market that was in view before these files, and the one that they make.
  let [under, made, latest] = [null, null, 0];
  // The fields as they stood when files last made a market.
  let spent = {};
  const isFitted = () => made !== null && state.model?.market_id === made;

  async function read() {
    const turn = ++latest;
    byId("chosen").replaceChildren(...[...files.keys()].map(listed));
    byId("reading").hidden = true;
    byId("questions").replaceChildren();
    // Until they are read, the market in view is not the one that these files say.
    update({ isReading: files.size > 0, readId: null });
    await form.attempt(async () => {
      if (!files.size) return;
      const body = new FormData();
      for (const file of files.values()) body.append("files", file);
      for (const entry of Object.entries(form.read())) body.append(...entry);
      const market = await post("v1/markets/import", withAnswers(body, answers)).catch((error) => {
        if (turn !== latest) return;
        byId("questions").append(...choices(error.questions ?? [], answers, read, (name, value) => form.write({ [name]: value })));
        throw error;
      });
      if (turn !== latest) return;
      [made, spent] = [market.id, form.texts()];
      showReading(market);
      update({ view: "market", readId: market.id });
      await Promise.all([useMarket(market.id, under), refreshLists()]);
      if (turn === latest) update({ isReading: false });
    });
  }

  function listed(name) {
    const onclick = () => files.delete(name) && read();
    return element("li", {}, name, element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick }, "✕"));
  }

  const EXAMPLE = "made-up-example.json";
  function add(chosen) {
    // Once a model is fitted to these files, more of them are another day's.
    if (isFitted() || files.has(EXAMPLE)) files.clear();
    // What was said of the last files, such as their date, may be untrue of these.
    if (!files.size || chosen.some((file) => files.has(file.name))) {
      const texts = form.texts();
      form.write(Object.fromEntries(Object.entries(spent).flatMap(([path, text]) => (texts[path] === text ? [[path, ""]] : []))));
      [made, spent] = [null, {}];
    }
    if (!files.size) under = state.market ?? null;
    for (const file of chosen) files.set(file.name, file);
    for (const file of chosen) answers.delete(file.name);
    return read();
  }

  onFiles(byId("setup"), byId("files"), add);
  byId("example").onclick = () =>
    form.attempt(async () => {
      const market = await get("desk/market.json");
      files.clear();
      form.write(Object.fromEntries(FIELDS.map(({ path }) => [path, ""])));
      await add([new File([JSON.stringify(market)], EXAMPLE)]);
    });
  form.node.onsubmit = (event) => event.preventDefault();
  form.node.onchange = async ({ target }) => {
    if (target.type === "file") return;
    const id = target.id === "markets" && target.value;
    if (target.id === "markets") files.clear();
    await read();
    if (id) await form.attempt(() => useMarket(id).then(() => update({ view: "market" })));
  };
  watch(["market", "markets", "model"], () => {
    fillChooser(byId("markets"), state.markets, state.market?.id, "Choose a market");
    const isNext = state.market && (isFitted() || !files.size);
    byId("drop-hint").textContent = isNext ? "The next day's are loaded over this one" : "Vols and a curve, as CSV, xlsx or JSON";
  });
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
  // A warning about a file goes above the charts, where it will be seen.
  byId("reading").style.order = market.warnings.length ? -1 : 0;
}

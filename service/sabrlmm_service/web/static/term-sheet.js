// The open trade's term sheet. Each edit goes straight into the book, so a term that the form does
// not show is never lost.

import { Problem, post } from "./api.js";
import { byId, element } from "./dom.js";
import { buildField, showError } from "./form.js";
import { priceOf } from "./priced.js";
import { setUpSolve } from "./solve.js";
import { state, update, watch } from "./state.js";
import { exampleOf, isUnread, products, termsOf, textOf, withValue, words } from "./terms.js";
import { READERS, readStrike, writeStrike } from "./units.js";

// The fields on show, by their path in the trade; and the paths of those that cannot be read.
const fields = new Map();
const unread = new Set();
// Parts that were switched off, and kinds that were left, by their paths. They come back as they were.
const putAside = new Map();
let edited = null;
let showsAll = false;
let shown = null;
let solve;
let checks = 0;
// A job's refusal, which formulas may not repeat.
let refusal = null;

const trade = () => state.trades[state.open];

export function setUpSheet(price) {
  solve = setUpSolve(price);
  byId("sheet").onsubmit = (event) => event.preventDefault();
  watch(["trades", "open"], () => shown !== trade() && draw());
  watch(["trades", "open", "model"], check);
  watch(["job"], () => trade() && priceOf(trade())?.error && check());
}

/** Raises if a field holds text that is not in the book. */
export function requireReadable() {
  refusal = null;
  if (unread.size) throw new Problem("A term of the open trade cannot be read. Mend the field in red.");
}

/** Show a refusal beside its field. That field may be one that is not on show. */
export function blame(steps, detail) {
  refusal = { trade: trade(), steps, detail };
  show(steps, detail);
}

function show(steps, detail) {
  const path = `${steps.join("/").replace(/strike_offset$/, "strike")}/`;
  const [, row] = [...fields].findLast(([own]) => path.startsWith(`${own}/`)) ?? [];
  if (row) showError(row, detail);
  else byId("sheet-error").textContent = `${steps.join(", ")}${steps.length ? ": " : ""}${detail}`;
}

function edit(changed, redraw) {
  [shown, edited] = [redraw ? null : changed, changed];
  update({ trades: state.trades.with(state.open, changed) });
}

const set = (steps, value, redraw = true) => edit(withValue(trade(), steps, value), redraw);

/** Formulas check the terms at once, and give the trade's flows. */
async function check() {
  const turn = ++checks;
  update({ byFormula: null });
  if (!trade() || isUnread(trade()) || !state.model) return;
  const reply = await post("v1/price", { model_id: state.model.id, trades: [trade()], flows: true }).catch((error) => error);
  if (turn !== checks) return;
  byId("sheet-error").textContent = "";
  for (const [path, row] of fields) if (!unread.has(path)) showError(row, null);
  if (refusal?.trade === trade()) show(refusal.steps, refusal.detail);
  if (reply.errors) return reply.errors.forEach(({ pointer, detail }) => show(pointer.split("/").slice(3), detail));
  if (priceOf(trade())?.error) show([], priceOf(trade()).error);
  update({ byFormula: reply.results[0] });
}

function draw() {
  fields.clear();
  unread.clear();
  shown = trade();
  if (shown !== edited) putAside.clear();
  update({ isUnreadable: false });
  byId("no-sheet").hidden = Boolean(shown);
  if (!shown) return byId("sheet").replaceChildren();
  const all = buildField({ label: "Show every term", value: showsAll, wide: true });
  all.input.onchange = () => ((showsAll = all.input.checked), draw());
  const error = element("p", { id: "sheet-error", className: "error", role: "alert" });
  if (isUnread(shown)) {
    error.textContent = `This could not be read from its file: ${shown.why}\nMend the file and load it again, or remove the trade.`;
    return byId("sheet").replaceChildren(error);
  }
  const [product, ...terms] = union([], "Product", products(), shown);
  return byId("sheet").replaceChildren(error, element("div", { className: "fields" }, product, terms, all.box));
}

function union(steps, label, kinds, value) {
  const choices = Object.fromEntries(Object.entries(kinds).map(([type, { properties }]) => [type, properties.type.title]));
  const { box, input } = buildField({ label, choices, value: value.type, wide: true });
  input.onchange = () => {
    const now = steps.reduce((part, step) => part[step], trade());
    putAside.set(`${steps}:${now.type}`, now);
    // A coupon's numbers mean something else in another kind of coupon; a product's terms do not.
    const before = putAside.get(`${steps}:${input.value}`);
    const made = steps.length ? before ?? exampleOf(kinds[input.value], sharedBy(kinds, now, input.value)) : exampleOf(kinds[input.value], { ...before, ...now.legs?.[0], ...now });
    return steps.length ? set(steps, made) : edit(made, true);
  };
  return [box, ...(value.type in kinds ? part(steps, kinds[value.type], value) : [])];
}

/** The terms of `value` that are written alike in a part of that type. */
function sharedBy(kinds, value, type) {
  const labels = (name) => new Map(kinds[name] ? termsOf(kinds[name]).map((term) => [term.name, term.label]) : []);
  const [old, other] = [labels(value.type), labels(type)];
  return Object.fromEntries(Object.entries(value).filter(([name]) => old.get(name) === other.get(name)));
}

/** A part's plain terms come first, and then its own parts, each under a heading. */
function part(steps, schema, value) {
  const terms = termsOf(schema);
  const plain = terms.filter((term) => term.kind && (showsAll || term.isUsual || value[term.name] != null));
  if (steps.length) plain.sort((a, b) => b.isRequired - a.isRequired);
  return [
    ...plain.map((term) => field([...steps, term.name], term, value)),
    ...terms.filter((term) => !term.kind).flatMap((term) => inner([...steps, term.name], term, value[term.name])),
  ];
}

function inner(steps, term, value) {
  const heading = (text, ...buttons) => element("h2", {}, text, buttons);
  const button = (text, ariaLabel, onclick) => element("button", { type: "button", className: "link", ariaLabel, onclick }, text);
  const here = () => steps.reduce((each, step) => each[step], trade());
  if (term.union) return [heading(term.label), ...union(steps, "Type", term.union, value ?? {})];
  if (term.part) {
    const { box, input } = buildField({ label: term.label, value: value != null, wide: true, section: true, about: term.about });
    input.onchange = () => {
      if (!input.checked) putAside.set(String(steps), here());
      set(steps, input.checked ? putAside.get(String(steps)) ?? exampleOf(term.part) : undefined);
    };
    return [box, ...(value ? part(steps, term.part, value) : [])];
  }
  const name = term.label.toLowerCase().replace(/s$/, "");
  const items = (Array.isArray(value) ? value : []).flatMap((item, k) => [
    heading(`${words(name)} ${k + 1}`, button("remove", `Remove ${name} ${k + 1}`, () => set([...steps, k], undefined))),
    ...part([...steps, k], term.list, item),
  ]);
  const add = button(`+ Add a ${name}`, null, () => set(steps, [...(here() ?? []), exampleOf(term.list)]));
  return [...items, element("p", { className: "wide" }, add)];
}

function field(steps, term, owner) {
  const { name, kind, choices, isNullable } = term;
  const path = steps.join("/");
  const given = name in Object(owner) ? owner[name] : isNullable || term.isRequired ? term.initial : null;
  const unset = term.isRequired || term.initial != null ? {} : { "": "Default" };
  const row = buildField({
    ...term,
    value: kind === "strike" ? writeStrike(owner) : textOf(term, choices ? given ?? term.initial : given),
    hint: term.hint ?? (isNullable ? "none" : textOf(term, term.initial)),
    choices: choices && { ...unset, ...Object.fromEntries(choices.map((each) => [each, { true: "Yes", false: "No" }[each] ?? words(each)])) },
    wide: term.isWide || kind === "json" || name === "id",
  });
  fields.set(path, row);
  row.input.onchange = () => {
    const text = row.input.value.trim();
    try {
      if (!text && term.isRequired) throw new Error(name === "notional" ? "Give a notional, such as 10m" : "This term is needed");
      if (kind === "strike") {
        const { strike, strike_offset, ...rest } = trade();
        edit({ ...rest, ...readStrike(text) }, false);
        row.input.value = writeStrike(trade());
      } else set(steps, text ? READERS[kind](text) : isNullable ? null : undefined, false);
      unread.delete(path);
      showError(row, null);
    } catch (error) {
      unread.add(path);
      showError(row, error.message, true);
    }
    update({ isUnreadable: unread.size > 0 });
  };
  if (term.isSolvable) {
    const onclick = () => solve(steps, term);
    row.box.append(element("button", { type: "button", className: "link solve", ariaLabel: `Solve for ${term.label.split(",")[0].toLowerCase()}`, onclick }, "solve"));
  }
  return row.box;
}

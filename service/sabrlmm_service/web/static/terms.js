// A trade's terms, from the API's own description of them. A new term in the core appears on the
// page with no edit here.

import { WRITERS, READERS } from "./units.js";

const KINDS = { rate: "percent", share: "percent", spread: "bp", smoothing: "bp", amount: "amount", time: "time", length: "time", notice: "time" };
const SUFFIXES = { percent: ", %", bp: ", bp" };
const SOLVABLE = ["rate", "spread", "share", "gearing", "number", "amount"];
let schemas;

export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const named = (ref) => schemas[ref.split("/").pop()];
export const readSchemas = (given) => (schemas = given);

/** The members of a union, by their type. */
export const kindsOf = ({ oneOf }) => Object.fromEntries(oneOf.map(({ $ref }) => [named($ref).properties.type.const, named($ref)]));
export const products = () => kindsOf(schemas.JobRequest.properties.trades.items);
export const productName = (trade) => (trade.form === "note" ? "Note" : products()[trade.type]?.properties.type.title);

/** Each term of a part. It is a `union`, a `part`, a `list` of parts, or a plain one with a `kind`. */
export function termsOf({ properties, required = [] }) {
  return Object.entries(properties).flatMap(([name, property]) => {
    if (name === "type" || (name === "strike_offset" && "strike" in properties)) return [];
    const [first, ...others] = (property.anyOf ?? [property]).filter((each) => each.type !== "null");
    const term = {
      name,
      label: property["x-label"] ?? words(name),
      about: property.description,
      example: property["x-example"],
      initial: property.default,
      isMany: [first, ...others].some((each) => each.type === "array"),
      isRequired: required.includes(name) || name === "notional",
      // A term whose default is a number, and that may be null, shows that number to be cleared.
      isNullable: property.default != null && property.anyOf?.some((each) => each.type === "null"),
    };
    term.isUsual = term.isRequired || term.example != null || Boolean(property["x-usual"]);
    if (property.oneOf) return { ...term, union: kindsOf(property) };
    if (first.$ref) return { ...term, part: named(first.$ref) };
    if (first.items?.$ref && name !== "fixings") return { ...term, list: named(first.items.$ref) };
    if (name === "strike" && "strike_offset" in properties) return { ...term, label: "Strike, %", hint: "4.25 or ATM+50", kind: "strike", isUsual: true, isRequired: true, isSolvable: true };
    if (first.enum) return { ...term, kind: "text", choices: first.enum };
    if (first.type === "boolean") return { ...term, kind: "flag", choices: ["true", "false"] };
    if (first.type === "object" || first.items?.$ref) return { ...term, kind: "json" };
    const unit = property["x-unit"];
    const plain = first.type === "string" ? "text" : others.some((each) => each.const) ? "time" : "number";
    const kind = first.type === "array" ? "times" : KINDS[unit] ?? plain;
    return { ...term, kind, label: term.label + (SUFFIXES[kind] ?? ""), isSolvable: SOLVABLE.includes(unit), isWide: unit === "formula" };
  });
}

// Names that products give to the same term.
const SYNONYMS = [["start", "expiry", "first_exercise"], ["first_call", "first_date"], ["call", "right"]];

/** A part as a form first shows it. It keeps those terms of `old`, and of its first leg, that fit it. */
export function exampleOf(schema, old = {}) {
  const made = schema.properties.type ? { type: schema.properties.type.const } : {};
  const known = { ...old.legs?.[0], ...old };
  for (const term of termsOf(schema)) {
    const { name, example, choices, kind } = term;
    const names = [name, ...(SYNONYMS.find((each) => each.includes(name)) ?? [])];
    const given = names.map((each) => known[each]).find((value) => value != null);
    if (kind === "strike") Object.assign(made, known.strike != null && made.type !== "cms_spread_option" ? { strike: known.strike } : { strike_offset: known.strike_offset ?? 0 });
    else if (kind && given != null && fits(term, given)) made[name] = given;
    else if (term.union) made[name] = given?.type in term.union ? given : exampleOf(Object.values(term.union)[0]);
    else if (term.part && (given || (example && !known.coupon))) made[name] = name in known ? given : exampleOf(term.part, given ? asRight(given, known) : {});
    else if (term.list && given) made[name] = given;
    else if (term.list && term.isRequired) made[name] = [exampleOf(term.list, { ...old, type: undefined, principal: old.form === "note" ? "repaid" : undefined })];
    else if (kind && example != null) made[name] = READERS[kind](example);
    else if (choices && term.isRequired) made[name] = choices[0];
  }
  return made;
}

const fits = (term, value) => (term.choices ? term.choices.includes(value) || term.kind === "flag" : term.isMany || !Array.isArray(value));

/** A call, with the terms that a general right would need too, or the other way round. */
function asRight(right, { side }) {
  const isOurs = right.party ? right.party === side : right.holder === "us";
  const other = side === "payer" ? "receiver" : "payer";
  return { action: "cancel", holder: isOurs ? "us" : "counterparty", party: isOurs ? side : other, ...right };
}

export const textOf = (term, value) => (value == null ? "" : WRITERS[term.kind](value));

/** A copy of `whole` with a value at the end of `steps`, or without it if that is undefined. */
export function withValue(whole, [step, ...rest], value) {
  const copy = Array.isArray(whole) ? [...whole] : { ...whole };
  if (rest.length) copy[step] = withValue(whole?.[step], rest, value);
  else if (value !== undefined) copy[step] = value;
  else if (Array.isArray(copy)) copy.splice(step, 1);
  else delete copy[step];
  return copy;
}

/** The trades with the numbers that a solve found. */
export function withSolved(trades, { pointer, pointers = [] }, { value, change }) {
  const moved = (old) => (Array.isArray(old) ? old.map(moved) : old?.value != null ? { ...old, value: moved(old.value) } : Number(((old ?? 0) + change).toPrecision(12)));
  return (pointer ? [pointer] : pointers).reduce((book, each, k) => {
    const steps = each.split("/").slice(2);
    const old = steps.reduce((part, step) => part?.[step], book);
    const other = { strike: "strike_offset", strike_offset: "strike" }[steps[1]];
    return withValue(other ? withValue(book, [steps[0], other], undefined) : book, steps, k || (old && typeof old === "object") ? moved(old) : value);
  }, trades);
}

/** What stands in the book for a row of a file that could not be read. */
export const unread = ({ id, detail }) => ({ type: "unread", ...(id && { id }), why: detail });
export const isUnread = (trade) => trade.type === "unread";

/** The first period's notional. */
export function notionalOf(trade) {
  const [first] = [trade.notional ?? trade.legs?.[0]?.notional ?? 1].flat();
  return first?.value ?? first ?? 0;
}

/** A note's price is a share of its principal, and its sign is that of its holder. Otherwise 0. */
export function principalOf(trade) {
  const [leg, ...others] = Array.isArray(trade.legs) ? trade.legs : [];
  const isNote = trade.form === "note" || trade.type === "zero_bond" || (leg?.principal === "repaid" && !others.length && trade.right?.action !== "enter");
  return isNote ? notionalOf(trade) * ((trade.side ?? leg?.side) === "payer" ? -1 : 1) : 0;
}

// The pricing form's fields, and the way between their texts and a job's options.

import { readFields } from "./form.js";
import { alike } from "./state.js";
import { READERS, WRITERS, fixed } from "./units.js";

const when = (name) => (chosen) => chosen[name];
const PARTIES = ["counterparty", "own"];

function readRecovery(text) {
  const share = READERS.share(text);
  if (!(share >= 0 && share < 1)) throw new Error("Give a per cent from 0 to under 100, such as 40");
  return share;
}

export const FIELDS = [
  { path: "_risk", label: "Greeks and hedges", value: true },
  { path: "_scenarios", label: "Scenarios", value: false },
  { path: "_exposure", label: "Exposure", value: false },
  { path: "reserves", label: "Reserves", value: false },
  { path: "earlier", label: "Explain from", choices: {} },
  ...[
    { path: "simulation/paths", label: "Paths", kind: "amount", hint: "automatic" },
    { path: "simulation/seed", label: "Seed", kind: "number", hint: "0" },
    { path: "hedges/options", label: "Options to hedge with", kind: "number", value: "8", hint: "every node", when: when("_risk") },
    { path: "group_by", label: "Group by tags", hint: "desk", read: (text) => text.split(/\s*,\s*/) },
    { path: "decisions/within", label: "Decisions due within", hint: "such as 10BD" },
    { path: "var/history_id", label: "VaR on the history", hint: "load one under VaR" },
    { path: "upper_bound", label: "Upper bound on each right", value: false, wide: true },
    { path: "bond_measures", label: "Notes' yields, duration and OAS", value: false, wide: true },
    { path: "_smile", label: "Skew, smile and correlation Greeks", value: false, wide: true },
    { path: "rates", label: "Rate shifts, bp", kind: "bp", value: "-50 -10 10 50", when: when("_scenarios") },
    { path: "vols", label: "Vol shifts, bp", kind: "bp", value: "-5 5", when: when("_scenarios") },
    { path: "exposure/period", label: "Exposure every", kind: "time", value: "3M", required: true, when: when("_exposure") },
    { path: "recovery", label: "Recovery, %", kind: "share", read: readRecovery, value: "40", required: true, when: when("_exposure") },
    { path: "exposure/counterparty/hazard_rate", label: "Their hazard rate, %", kind: "percent", hint: "no CVA", when: when("_exposure") },
    { path: "exposure/own/hazard_rate", label: "Our hazard rate, %", kind: "percent", hint: "no DVA", when: when("_exposure") },
    { path: "more", label: "Other options of the API, as JSON", kind: "json", wide: true },
  ].map((field) => ({ ...field, folded: true })),
];

export const DEFAULTS = Object.fromEntries(FIELDS.map(({ path, value }) => [path, value ?? ""]));

/** Whether two sets of texts ask for the same. A field that does not apply counts for nothing. */
export const askAlike = (first, second) => FIELDS.every((field) => (field.when && !field.when(first)) || first[field.path] === second[field.path]);

/** A model from parameters has no quotes, and so no vega. Raises a Problem for a text that cannot be read. */
export function optionsOf(texts, hasQuotes) {
  const { rates = [], vols = [], recovery, earlier, more, hedges = true, ...options } = readFields(FIELDS.filter((field) => field.when?.(texts) ?? true), texts);
  const shifts = (name, field, sizes) => [sizes].flat().map((x) => ({ id: `${name} ${x > 0 ? "+" : ""}${fixed(1e4 * x, 1).replace(/\.0$/, "")} bp`, [field]: x }));
  const scenarios = [...shifts("Rates", "curve_shift", rates), ...shifts("Vols", "vol_shift", vols)];
  for (const party of PARTIES) if (options.exposure?.[party]) options.exposure[party].recovery = recovery;
  const greeks = texts._risk ? ["delta", "theta", ...(hasQuotes ? ["vega"] : [])] : [];
  if (texts._smile) greeks.push("skew", "smile", "correlation");
  const from = earlier?.startsWith("job:") ? { since: earlier.slice(4) } : earlier && { explain_from: earlier };
  return { greeks, hedges: hasQuotes && texts._risk && hedges, scenarios, ...options, ...from, ...more };
}

/** The texts that ask for a request's options. Whatever no field can say goes into the last. */
export function textsOf({ model_id, on_error, label, ...request }) {
  const { greeks = [], scenarios = [], exposure } = request;
  const texts = { ...DEFAULTS, _risk: greeks.includes("delta"), _smile: greeks.includes("skew"), _scenarios: scenarios.length > 0, _exposure: Boolean(exposure) };
  for (const { path, kind = "text", value } of FIELDS.filter(({ path }) => !path.startsWith("_"))) {
    const given = path.split("/").reduce((part, step) => part?.[step], request);
    if (given != null) texts[path] = typeof value === "boolean" ? given : WRITERS[kind](given);
  }
  const sizes = (field) => WRITERS.bp(scenarios.map((each) => each[field]).filter((x) => typeof x === "number" && x));
  if (texts._scenarios) Object.assign(texts, { rates: sizes("curve_shift"), vols: sizes("vol_shift") });
  if (request.hedges === true) texts["hedges/options"] = "";
  const recovery = PARTIES.map((party) => exposure?.[party]?.recovery).find((x) => x != null);
  if (recovery != null) texts.recovery = WRITERS.share(recovery);
  texts.earlier = request.since ? `job:${request.since}` : request.explain_from ?? "";
  const asked = optionsOf(texts, greeks.includes("vega"));
  const isNothing = (value) => !value || value.length === 0;
  const differs = (name) => !(isNothing(asked[name]) && isNothing(request[name])) && !alike(asked[name], request[name]);
  const more = Object.keys({ ...asked, ...request }).filter(differs).map((name) => [name, request[name] ?? (Array.isArray(asked[name]) ? [] : false)]);
  return { ...texts, more: more.length ? JSON.stringify(Object.fromEntries(more)) : "" };
}

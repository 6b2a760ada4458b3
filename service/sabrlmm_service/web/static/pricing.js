// What to work out for the book, and the job that does it.

import { Problem, post } from "./api.js";
import { tradeName } from "./book.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { fillChooser } from "./lists.js";
import { state, update, watch } from "./state.js";
import { blame, requireReadable } from "./term-sheet.js";
import { fixed } from "./units.js";

const when = (name) => (chosen) => chosen[name];
const FIELDS = [
  { path: "_risk", label: "Greeks and hedges", value: true },
  { path: "_scenarios", label: "Scenarios", value: false },
  { path: "_exposure", label: "Exposure", value: false },
  { path: "explain_from", label: "Explain from", choices: {} },
  ...[
    { path: "simulation/paths", label: "Paths", kind: "amount", hint: "automatic" },
    { path: "simulation/seed", label: "Seed", kind: "number", hint: "0" },
    { path: "upper_bound", label: "Upper bound on each right", value: false, wide: true },
    { path: "_smile", label: "Skew, smile and correlation Greeks", value: false, wide: true },
    { path: "curves", label: "Rate shifts, bp", kind: "bp", value: "-50 -10 10 50", when: when("_scenarios") },
    { path: "vols", label: "Vol shifts, bp", kind: "bp", value: "-5 5", when: when("_scenarios") },
    { path: "exposure/period", label: "Exposure every", kind: "time", value: "3M", required: true, when: when("_exposure") },
    { path: "recovery", label: "Recovery, %", kind: "share", value: "40", required: true, when: when("_exposure") },
    { path: "exposure/counterparty/hazard_rate", label: "Their hazard rate, %", kind: "percent", hint: "no CVA", when: when("_exposure") },
    { path: "exposure/own/hazard_rate", label: "Our hazard rate, %", kind: "percent", hint: "no DVA", when: when("_exposure") },
  ].map((field) => ({ ...field, folded: true })),
];

/** Returns a function that prices the book. */
export function setUpPricing() {
  const form = new Form(byId("pricing-form"), FIELDS);
  const chooser = form.input("explain_from");
  let earlier = state.options?.explain_from || null;
  form.write(state.options ?? {});
  for (const kind of ["click", "focusin"]) {
    addEventListener(kind, ({ target }) => (byId("settings").open &&= Boolean(target.closest("#pricing-form"))));
  }
  form.node.addEventListener("change", ({ target }) => {
    // Scenarios and exposure have settings of their own, which are worth a look.
    if (["_scenarios", "_exposure"].some((name) => target === form.input(name) && target.checked)) byId("settings").open = true;
    earlier = chooser.value || null;
    update({ options: form.texts() });
  });
  watch(["lastModelId"], () => (earlier = state.lastModelId ?? earlier));
  watch(["models", "model", "lastModelId"], () => {
    const others = state.models?.filter((each) => each.id !== state.model?.id);
    fillChooser(chooser, others, earlier === state.modelId ? null : earlier, "Nothing");
    if (state.model) update({ options: form.texts() });
  });

  function request() {
    requireReadable();
    const { curves = [], vols = [], recovery, ...options } = form.read();
    const shifts = (name, field, sizes) => [sizes].flat().map((x) => ({ id: `${name} ${x > 0 ? "+" : ""}${fixed(1e4 * x, 1).replace(/\.0$/, "")} bp`, [field]: x }));
    const scenarios = [...shifts("Rates", "curve_shift", curves), ...shifts("Vols", "vol_shift", vols)];
    for (const party of ["counterparty", "own"]) if (options.exposure?.[party]) options.exposure[party].recovery = recovery;
    // A model from parameters has no quotes, and so no vega.
    const hasQuotes = Boolean(state.model.fit);
    const greeks = form.value("_risk") ? ["delta", "theta", ...(hasQuotes ? ["vega"] : [])] : [];
    if (form.value("_smile")) greeks.push("skew", "smile", "correlation");
    const hedges = hasQuotes && form.value("_risk");
    return { model_id: state.model.id, trades: state.trades, greeks, hedges, scenarios, ...options };
  }

  async function run(body, follow) {
    byId("settings").open = false;
    const job = await post("v1/jobs", body);
    update({ job, jobId: job.id, priced: { model_id: body.model_id, trades: body.trades }, doubt: null });
    await follow(job, (now) => state.jobId === now.id && update({ job: now }));
  }

  function refused(error) {
    update({ doubt: "the last request was refused" });
    const [{ pointer, detail }] = error.errors;
    const [, list, place, ...steps] = pointer.split("/");
    if (list !== "trades" || place === undefined) return error;
    update({ open: Number(place) });
    blame(steps, detail);
    return new Problem(`${tradeName(state.trades[place], Number(place))} cannot be priced. Its term sheet says why.`);
  }

  const enable = startsJobs(form, { path: "v1/jobs", request, run, refused });
  watch(["model", "trades"], () => enable(Boolean(state.model && state.trades.length)));
  return () => form.node.requestSubmit();
}

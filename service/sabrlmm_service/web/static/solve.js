// Solving for one number of the open trade.

import { Problem, post } from "./api.js";
import { showNote } from "./book.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { state, update } from "./state.js";
import { requireReadable } from "./term-sheet.js";
import { notionalOf, principalOf, withSolved } from "./terms.js";
import { READERS, WRITERS, bp, fixed, percent } from "./units.js";

const FIELDS = [
  { path: "scope", label: "So that", choices: { trade: "this trade", book: "the whole book" } },
  { path: "target", label: "Is worth, as an amount or a % of notional", required: true },
];
const SHOWN = { percent: (x) => percent(x, 4), strike: (x) => percent(x, 4), bp, amount: fixed };

/** Returns the function that opens the dialog for a term. `price` then prices the book. */
export function setUpSolve(price) {
  const form = new Form(byId("solve-form"), FIELDS);
  let solving;

  function request() {
    requireReadable();
    const { scope, target } = form.read();
    const trade = state.trades[state.open];
    const [trades, place] = scope === "book" ? [state.trades, state.open] : [[trade], 0];
    let goal;
    try {
      const share = target.endsWith("%") ? READERS.amount(target.slice(0, -1).trim()) / 100 : null;
      if (share === null) goal = { pv: READERS.amount(target) };
      else goal = scope === "trade" && principalOf(trade) ? { price: share } : { pv: share * (principalOf(trade) || notionalOf(trade)) };
    } catch (error) {
      throw new Problem(error.message, 422, [{ pointer: "/target", detail: `${error.message}, or 100% for par` }]);
    }
    return { model_id: state.model.id, trades, solve: { pointer: `/trades/${place}/${solving.steps.join("/")}`, ...goal } };
  }

  async function run(body, follow) {
    const trade = state.trades[state.open];
    const { results } = await post("v1/price", { model_id: body.model_id, trades: body.trades });
    const byFormula = results.every((each) => !each.error);
    const reply = byFormula ? await post("v1/price", body) : (await follow(await post("v1/jobs", body))).result;
    if (!reply || !byId("solve-dialog").open) return;
    const missed = reply.warnings.find((each) => each.code === "solve_missed");
    if (missed) throw new Problem(missed.detail);
    if (trade !== state.trades[state.open]) throw new Problem("The trade was changed in another tab meanwhile. Solve it again.");
    const { steps, term } = solving;
    // The digits that are dropped are far below the noise of a simulation, and a cent in 100m.
    const [value, change] = [reply.solved.value, reply.solved.change].map((x) => Number(x.toPrecision(byFormula ? 11 : 6)));
    const isMany = typeof (steps.reduce((part, step) => part?.[step], trade) ?? 0) === "object";
    const show = SHOWN[term.kind] ?? ((x) => WRITERS.number(Number(x.toPrecision(6))));
    const error = reply.solved.std_error ? ` ± ${show(reply.solved.std_error)}` : "";
    byId("solve-dialog").close();
    update({ trades: withSolved(state.trades, { pointer: `/trades/${state.open}/${steps.join("/")}` }, { value, change }) });
    showNote(`Solved: ${term.label.split(",")[0].toLowerCase()} ${isMany ? `moves by ${show(change)} at every step` : `is ${show(value)}`}${error}.`);
    price();
  }

  const { enable } = startsJobs(form, { path: "v1/jobs", request, run });
  byId("solve-close").onclick = () => byId("solve-dialog").close();
  byId("solve-dialog").onclose = () => form.node.querySelector(".cancel:not([hidden])")?.click();
  return (steps, term) => {
    solving = { steps, term };
    byId("solve-title").textContent = `Solve for ${term.label.split(",")[0].toLowerCase()}${state.model ? "" : ": choose a model first"}`;
    form.write({ scope: "trade", target: principalOf(state.trades[state.open]) ? "100%" : "0" });
    form.attempt(() => {});
    enable(Boolean(state.model));
    byId("solve-dialog").showModal();
  };
}

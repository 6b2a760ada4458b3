// What to work out for the book, and the job that does it.

import { Problem, post, unfinished } from "./api.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { fillChooser } from "./lists.js";
import { DEFAULTS, FIELDS, optionsOf } from "./options.js";
import { tradeName } from "./priced.js";
import { alike, state, update, watch } from "./state.js";
import { blame, requireReadable } from "./term-sheet.js";
import { isUnread } from "./terms.js";

export const setOptions = (texts) => update({ options: { ...state.options, ...texts } });

/** Returns a function that prices the book. */
export function setUpPricing() {
  const form = new Form(byId("pricing-form"), FIELDS);
  // Earlier releases kept two of these under other names.
  const { explain_from: earlier = "", curves: rates = DEFAULTS.rates, ...kept } = state.options ?? {};
  update({ options: { ...DEFAULTS, earlier, rates, ...kept } });
  for (const kind of ["click", "focusin"]) {
    addEventListener(kind, ({ target }) => (byId("settings").open &&= Boolean(target.closest?.("#pricing-form"))));
  }
  form.node.addEventListener("input", ({ target }) => {
    // Scenarios and exposure have settings of their own, which are worth a look.
    if (["_scenarios", "_exposure"].some((name) => target === form.input(name) && target.checked)) byId("settings").open = true;
    setOptions(form.texts());
  });
  watch(["options", "models", "closes", "model"], () => {
    if (state.model && state.options.earlier === state.model.id && !alike(state.options, state.priced?.options)) return setOptions({ earlier: "" });
    const others = state.models?.filter((each) => each.id !== state.model?.id) ?? [];
    fillChooser(form.input("earlier"), [...(state.closes ?? []), ...others], state.options.earlier, "Nothing");
    form.write(state.options);
  });

  function request() {
    requireReadable();
    const { model, trades, options } = state;
    return { model_id: model.id, trades, ...optionsOf(options, Boolean(model.fit)), ...(trades.some(isUnread) && { on_error: "skip" }) };
  }

  /** It is followed for as long as it is on show. */
  const shown = (job, follow) => follow(job, (now) => state.jobId === now.id && (update({ job: now }), true));

  // A book with no bad trade is quicker, and shows its prices as they come, if none is skipped.
  async function run(body, follow, options = state.options) {
    byId("settings").open = false;
    try {
      const [bookId, job] = [state.bookId, await post("v1/jobs", body)];
      if (bookId !== state.bookId) return;
      update({ job, jobId: job.id, priced: { model_id: body.model_id, trades: body.trades, options }, doubt: null, ...(state.note?.isPrompt && { note: null }) });
      await shown(job, follow);
    } catch (error) {
      const isOfTrades = error.errors?.every(({ pointer }) => /^\/trades\/\d/.test(pointer));
      if (!isOfTrades || body.on_error || body.trades.length < 2) throw error;
      await run({ ...body, on_error: "skip" }, follow, options);
    }
  }

  function refused(error) {
    update({ doubt: "the last request was refused" });
    const [{ pointer, detail }] = error.errors;
    const [, list, place, ...steps] = pointer.split("/");
    if (list !== "trades" || !state.trades[place]) return error;
    update({ open: Number(place) });
    blame(steps, detail);
    return new Problem(`${tradeName(state.trades[place], Number(place))} cannot be priced. Its term sheet says why.`);
  }

  const { enable, resume } = startsJobs(form, { path: "v1/jobs", request, run, refused });
  watch(["model", "trades"], () => {
    enable(Boolean(state.model && state.trades.length));
    form.node.querySelector(":scope > .error").textContent = "";
  });
  watch(["job"], () => state.job && unfinished(state.job) && resume((follow) => shown(state.job, follow)));
  return () => form.node.requestSubmit();
}

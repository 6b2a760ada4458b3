// The calibration's form.

import { useModel } from "./address.js";
import { get, post } from "./api.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { refreshLists } from "./lists.js";
import { mayMove, pointName } from "./names.js";
import { setOptions } from "./pricing.js";
import { alike, state, update, watch } from "./state.js";
import { label, readName } from "./units.js";

/** Whether the model in use is of an earlier market that this one was loaded over. */
const hasLast = () => Boolean(state.model?.fit && state.model.market_id === state.previous?.id);

const FIELDS = [
  { path: "grid/maturity", label: "Last date", kind: "time", value: "30Y", hint: "from the quotes" },
  { path: "grid/period", label: "Rates", kind: "time", choices: { "1Y": "Annual", "6M": "Semiannual", "3M": "Quarterly" } },
  { path: "calibration/method", label: "Method", choices: { global: "Global", coterminal: "Co-terminal", bootstrap: "Bootstrap" } },
  { path: "local_vol", label: "Local vol", choices: { cev: "CEV", displaced: "Displaced" } },
  { path: "shift", label: "Shift, %", kind: "percent", hint: "automatic" },
  { path: "calibration/correlation_decay", label: "Correlation decay", kind: "number", hint: "from spreads" },
  { path: "calibration/cap_weight", label: "Weight of caps", kind: "number", hint: "1" },
  { path: "name", label: "Model's name", hint: "usd-live", read: readName },
  { path: "calibration/polish", label: "Polish against the simulation", value: true, wide: true },
  { path: "warm", label: "Start from the last model", value: true, wide: true, when: hasLast },
];

/** Returns a function that takes up a calibration which was under way before a reload. */
export function setUpCalibration() {
  const form = new Form(byId("calibration-form"), FIELDS);
  function request() {
    const { name, warm, ...settings } = form.read();
    return { market_id: state.market.id, ...settings, ...(warm && { warm_start: state.model.id }) };
  }

  /** The request that made the model in use, but for its warm start. */
  const isInUse = ({ warm_start, ...body }) => state.fitted?.id === state.model?.id && alike(state.fitted?.body, body);

  async function run(body, follow) {
    const [{ name }, last, isMade] = [form.read(), hasLast() && state.model.id, isInUse(body)];
    const moves = name ? await mayMove(name, { model_id: isMade && state.model.id }) : false;
    if (moves === null) return;
    const reply = isMade ? state.model : await post("v1/models?wait=0", body);
    update({ calibrating: { jobId: reply.parameters ? null : reply.id, body, last, name: moves && name } });
    await finish(reply, follow);
  }

  async function finish(reply, follow) {
    const { body: { warm_start, ...body }, last, name } = state.calibrating;
    let id;
    try {
      id = reply.parameters ? reply.id : (await follow(reply)).result?.model_id;
    } finally {
      update({ calibrating: null });
    }
    if (!id) return;
    update({ view: "model", fitted: { id, body } });
    await Promise.all([useModel(id), refreshLists()]);
    if (last && last !== id) setOptions({ earlier: last });
    if (name) await pointName(name, { model_id: id }, true);
  }

  const { enable, resume } = startsJobs(form, { path: "v1/models", request, run });
  watch(["market", "model", "isReading"], () => {
    form.showWhatApplies();
    enable(Boolean(state.market) && !state.isReading);
  });
  // The next calibration is like that of the model in use.
  let shownId = null;
  watch(["model"], () => {
    if (!state.model?.calibration || state.model.id === shownId || state.calibrating) return;
    shownId = state.model.id;
    form.write(textsOf(state.model));
    if (state.fitted?.id !== shownId) {
      const { name, warm, ...settings } = form.read();
      update({ fitted: { id: shownId, body: { market_id: state.model.market_id, ...settings } } });
    }
  });

  return () => {
    const { jobId, name } = state.calibrating ?? {};
    if (!jobId) return;
    form.write({ name: name || "" });
    const gone = (error) => Promise.reject((error.status === 404 && update({ calibrating: null }), error));
    resume(async (follow) => finish(await get(`v1/jobs/${jobId}`).catch(gone), follow));
  };
}

function textsOf({ id, times, local_vol, calibration }) {
  const asked = state.fitted?.id === id && state.fitted.body;
  const period = label(times.at(-1) - times.at(-2));
  return {
    "grid/maturity": asked ? String(asked.grid?.maturity ?? "") : label(times.at(-1)),
    ...(["1Y", "6M", "3M"].includes(period) && { "grid/period": period }),
    "calibration/method": calibration.method,
    "calibration/polish": calibration.polish,
    "calibration/correlation_decay": [calibration.correlation_decay ?? []].flat().join(" "),
    "calibration/cap_weight": asked ? String(asked.calibration?.cap_weight ?? "") : calibration.cap_weight === 1 ? "" : String(calibration.cap_weight),
    local_vol,
  };
}

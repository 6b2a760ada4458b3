// The calibration's form.

import { useModel } from "./address.js";
import { post, put } from "./api.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { refreshLists } from "./lists.js";
import { state, update, watch } from "./state.js";
import { readName } from "./units.js";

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

export function setUpCalibration() {
  const form = new Form(byId("calibration-form"), FIELDS);
  function request() {
    const { name, warm, ...settings } = form.read();
    return { market_id: state.market.id, ...settings, ...(warm && { warm_start: state.model.id }) };
  }

  async function run(body, follow) {
    const [{ name }, last] = [form.read(), hasLast() && state.model.id];
    const reply = await post("v1/models?wait=0", body);
    const id = reply.parameters ? reply.id : (await follow(reply)).result?.model_id;
    if (!id) return;
    if (name) await put(`v1/names/${name}`, { model_id: id });
    await refreshLists();
    update({ view: "model", ...(last && last !== id && { lastModelId: last }) });
    await useModel(id);
  }

  const enable = startsJobs(form, { path: "v1/models", request, run });
  watch(["market", "model", "isReading"], () => {
    form.showWhatApplies();
    enable(Boolean(state.market) && !state.isReading);
  });
}

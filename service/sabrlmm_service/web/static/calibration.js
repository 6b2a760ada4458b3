// The calibration's form.

import { get, post } from "./api.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";

const FIELDS = [
  { path: "grid/maturity", label: "Last date", kind: "time", value: "30Y", hint: "from the quotes" },
  { path: "grid/period", label: "Rates", kind: "time", choices: { "1Y": "Annual", "6M": "Semiannual", "3M": "Quarterly" } },
  { path: "calibration/method", label: "Method", choices: { global: "Global", coterminal: "Co-terminal", bootstrap: "Bootstrap" } },
  { path: "local_vol", label: "Local vol", choices: { cev: "CEV", displaced: "Displaced" } },
  { path: "shift", label: "Shift, %", kind: "percent", hint: "automatic" },
  { path: "calibration/correlation_decay", label: "Correlation decay", kind: "number", hint: "from spreads" },
  { path: "calibration/cap_weight", label: "Weight of caps", kind: "number", hint: "1" },
  { path: "calibration/polish", label: "Polish against the simulation", value: true, wide: true },
];

/** `calibrated` is given each model. */
export function setUpCalibration(calibrated) {
  const form = new Form(byId("calibration-form"), FIELDS);
  let marketId = null;
  const enable = startsJobs(form, {
    path: "v1/models",
    request: () => ({ market_id: marketId, ...form.read() }),
    async run(body, watch) {
      const reply = await post("v1/models?wait=0", body);
      if (reply.parameters) return calibrated(reply);
      const job = await watch(reply);
      if (job.result) await calibrated(await get(`v1/models/${job.result.model_id}`));
    },
  });
  return {
    attempt: (work) => form.attempt(work),
    setMarket(id) {
      marketId = id;
      enable(id !== null);
    },
  };
}

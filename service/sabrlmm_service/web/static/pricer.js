// The trade's form, and the job that prices it.

import { download, get, post } from "./api.js";
import { byId } from "./dom.js";
import { Form } from "./form.js";
import { startsJobs } from "./job-form.js";
import { resultView } from "./result.js";
import { tradeFields } from "./trade-fields.js";

/** Resolves to a function that takes the model to price on. */
export async function setUpPricer() {
  const { schemas } = (await get("openapi.json")).components;
  const form = new Form(byId("trade-form"), tradeFields(schemas));
  let modelId = null;

  function request() {
    const { trades, ...settings } = form.read();
    const greeks = form.value("_greeks") ? ["delta", "vega"] : [];
    return { model_id: modelId, trades, ...settings, greeks };
  }

  async function run(body, watch) {
    const { model_id, trades } = body;
    const [analytic] = (await post("v1/price", { model_id, trades })).results;
    const job = await post("v1/jobs", body);
    for (const table of ["results", "greeks"]) {
      const path = `v1/jobs/${job.id}?format=csv&table=${table}`;
      byId(`${table}-csv`).onclick = () => form.attempt(() => download(path, `${table}.csv`));
    }
    await watch(job, resultView(trades[0], analytic));
  }

  const enable = startsJobs(form, { path: "v1/jobs", request, run });
  return (model) => {
    modelId = model.id;
    byId("no-price").textContent = "Fill in a trade and price it.";
    enable(true);
  };
}

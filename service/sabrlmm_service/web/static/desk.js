// The page's two views, and the model that they share. Its id is in the address, to survive a reload.

import { download, get } from "./api.js";
import { setUpCalibration } from "./calibration.js";
import { resizeCharts } from "./charts.js";
import { byId } from "./dom.js";
import { showFit } from "./fit.js";
import { setUpMarket } from "./market.js";
import { showParameters } from "./parameters.js";
import { setUpPricer } from "./pricer.js";
import { bp } from "./units.js";

const tabs = document.querySelectorAll("nav button");
for (const tab of tabs) {
  tab.onclick = () => {
    for (const each of tabs) {
      each.ariaCurrent = each === tab ? "page" : null;
      byId(each.dataset.view).hidden = each !== tab;
    }
    resizeCharts();
  };
}

let marketId = null;
let current = null;
const pricer = setUpPricer();
const calibration = setUpCalibration(useModel);
setUpMarket((id) => {
  marketId = id;
  calibration.setMarket(id);
  showContext();
});

async function useModel(model) {
  current = model;
  history.replaceState(null, "", `#${model.id}`);
  byId("no-model").hidden = true;
  byId("fit-csv").onclick = () => calibration.attempt(() => download(`v1/models/${model.id}?format=csv`, "fit.csv"));
  showContext();
  (await pricer)(model);
  showParameters(model);
  await showFit(model);
}

function showContext() {
  if (!current) return;
  const fit = current.fit ? `, ${bp(current.fit.rms_error)} RMS` : "";
  const stale = marketId && marketId !== current.market_id ? ". It is not fitted to the market now loaded" : "";
  byId("context").textContent = `Model ${current.id}${fit}${stale}`;
}

// A first start compiles for a minute, and requests wait meanwhile.
async function showStarting() {
  const { waiting_for: waiting } = await get("health").catch(() => ({}));
  byId("starting").hidden = !waiting;
  if (!waiting) return;
  byId("starting").textContent = `The service is starting. It is preparing ${waiting.join(", ")}. Requests will wait.`;
  setTimeout(showStarting, 1000);
}
showStarting();

if (/^#\w+$/.test(location.hash)) {
  calibration.attempt(async () => useModel(await get(`v1/models/${location.hash.slice(1)}`)));
}

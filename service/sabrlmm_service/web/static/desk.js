// The page's three views, and the model that they share.

import { followAddress, useMarket, useModel } from "./address.js";
import { copyText, get } from "./api.js";
import { setUpBook } from "./book.js";
import { setUpCalibration } from "./calibration.js";
import { resizeCharts } from "./charts.js";
import { ask, byId, fault } from "./dom.js";
import { setUpFit } from "./fit.js";
import { fillChooser, refreshLists } from "./lists.js";
import { setUpMarket } from "./market.js";
import { setUpMarketView } from "./market-view.js";
import { staleness } from "./priced.js";
import { setUpPricing } from "./pricing.js";
import { setUpResult } from "./result.js";
import { setUpShelf } from "./shelf.js";
import { state, update, watch } from "./state.js";
import { setUpSheet } from "./term-sheet.js";
import { readSchemas } from "./terms.js";

// A first start compiles for a minute, and requests wait meanwhile.
async function showStarting() {
  const { waiting_for: waiting } = await get("health").catch(() => ({}));
  byId("starting").hidden = !waiting;
  if (!waiting) return;
  byId("starting").textContent = `The service is starting. It is preparing ${waiting.join(", ")}. Requests will wait.`;
  setTimeout(showStarting, 1000);
}
showStarting();

const tabs = byId("views").children;
for (const tab of tabs) tab.onclick = () => update({ view: tab.dataset.view });
watch(["view"], () => {
  for (const tab of tabs) tab.ariaCurrent = tab.dataset.view === state.view ? "page" : null;
  byId("setup").hidden = state.view === "book";
  byId("book").hidden = state.view !== "book";
  for (const name of ["market", "model"]) byId(`${name}-board`).hidden = state.view !== name;
  resizeCharts();
});

watch(["model", "modelId", "models", "market"], () => {
  const { model, market } = state;
  fillChooser(byId("models"), state.models, model?.id ?? state.modelId, "No model");
  byId("context").textContent = model && market && market.id !== model.market_id ? "This model is not fitted to the market in view" : "";
});
byId("models").onchange = async ({ target }) => {
  fault(null);
  await useModel(target.value).catch((error) => fault(error.message));
  // A model outlives its market, so that may be gone.
  if (state.model && !state.market) await useMarket(state.model.market_id).catch(() => {});
};
byId("share").onclick = async ({ target }) => {
  const stale = staleness();
  const caution = stale ? `A link gives the last result, with its own trades and settings, and since then ${stale}. Press Price first to share what is on screen.` : !state.jobId && state.trades.length && "A link has no trades until they are priced. It gives only the market and the model.";
  if (!caution || (await ask(caution, ["Copy it anyway"]))) copyText(location.href, target);
};
addEventListener("focus", refreshLists);

setUpMarket();
setUpMarketView();
const resumeCalibration = setUpCalibration();
setUpFit();
readSchemas((await get("openapi.json")).components.schemas);
setUpShelf();
const price = setUpPricing();
setUpBook();
setUpSheet(price);
setUpResult();
refreshLists();
await followAddress();
resumeCalibration();
document.body.dataset.ready = "";

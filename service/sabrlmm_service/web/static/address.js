// The page's address names its view, market, model and job. Opening one fetches those.

import { Problem, askForKey, get } from "./api.js";
import { fault } from "./dom.js";
import { textsOf } from "./options.js";
import { showBook, upgradeKept } from "./shelf.js";
import { FORMAT, alike, state, update, watch } from "./state.js";
import { withSolved } from "./terms.js";

const NAMES = { view: "view", market: "marketId", model: "modelId", job: "jobId", trade: "open", tab: "tab" };
const VIEWS = ["market", "model", "book"];
const turns = { market: 0, model: 0, address: 0 };

/** The reply, or null if a later request of its kind has been made meanwhile. */
async function latest(kind, path) {
  const turn = ++turns[kind];
  const reply = await get(path);
  return turn === turns[kind] ? reply : null;
}

/** With `previous`, the market that it is loaded over. */
export async function useMarket(id, previous = state.market) {
  const market = await latest("market", `v1/markets/${encodeURIComponent(id)}/levels`);
  if (!market || market.id === state.market?.id) return;
  const under = previous?.currency === market.currency ? previous : null;
  update({ market, marketId: market.id, previous: under, previousId: under?.id });
}

export async function useModel(id) {
  // Until it is here, nothing may be priced on the last one.
  update({ model: null, ...(!id && { modelId: null }) });
  if (!id) return void turns.model++;
  const model = await latest("model", `v1/models/${encodeURIComponent(id)}`);
  if (model) update({ model, modelId: model.id });
}

/** A job that this tab has no record of brings its own trades and settings. */
async function useJob(id, isOwn) {
  const job = await get(`v1/jobs/${encodeURIComponent(id)}`);
  if (isOwn && state.priced?.options) return update({ job }), job;
  const { trades: given, book_id: book, solve, ...rest } = await get(`v1/jobs/${job.id}/request`);
  let trades = book ? (await get(`v1/books/${book}`)).trades : given;
  [job.result?.solved ?? []].flat().forEach((solved, k) => (trades = withSolved(trades, [solve].flat()[k], solved)));
  const options = textsOf(rest);
  const shown = { job, jobId: job.id, priced: { model_id: job.model_id, trades, options }, doubt: null };
  if (isOwn) update(shown);
  else if (alike(trades, state.trades)) update({ ...shown, options });
  else showBook({ trades }, { ...shown, options });
  return job;
}

/** Whatever could not be fetched stays in the address and in the state, so that it can be tried again. */
function report(error, again) {
  if (!(error instanceof Problem)) throw error;
  if (error.status !== 404) return fault(error.message, { "Try again": again });
  if (!error.message.startsWith("no such job")) return fault(error.message);
  const withKey = async () => (await askForKey("Give the key of the desk that ran this job.")) && again();
  return fault("This result is no longer kept, or it is another desk's.", { "Give another key": withKey });
}

async function open(given) {
  const turn = ++turns.address;
  const failed = (error) => void report(error, () => open(given));
  const isLink = ["market", "model", "job"].some((name) => given[name]);
  const wanted = { job: state.jobId, ...(!isLink && { market: state.marketId, model: state.modelId }), ...given };
  const isOwn = wanted.job === state.jobId;
  fault(null);
  update({ model: null });
  if (state.format < FORMAT) await upgradeKept().catch(failed);
  const job = wanted.job && (await useJob(wanted.job, isOwn).catch((error) => (isOwn && error.status === 404 ? update({ jobId: null, priced: null }) : failed(error))));
  if (turn !== turns.address) return;
  if (given.job && !job && !isOwn) {
    // Nothing of a link that cannot be opened takes the place of the user's own.
    if (state.jobId && !state.job) await useJob(state.jobId, true).catch(() => {});
    Object.assign(wanted, { model: state.modelId ?? given.model, market: state.marketId ?? given.market });
  }
  const place = Number(given.trade ?? NaN);
  update({
    view: VIEWS.includes(given.view) ? given.view : job && given.job ? "book" : isLink && given.model ? "model" : state.view,
    tab: given.tab ?? state.tab,
    open: place in state.trades ? place : !given.job && state.open in state.trades ? state.open : null,
  });
  const modelId = wanted.model ?? (!isOwn && job?.model_id);
  await useModel(modelId).catch((error) => (update({ modelId: error.status === 404 ? null : modelId }), failed(error)));
  const marketId = wanted.market ?? state.model?.market_id;
  const isReload = !state.market && marketId === state.marketId && state.previousId;
  const previous = isReload ? await get(`v1/markets/${state.previousId}/levels`).catch(() => null) : null;
  // A model outlives its market, so one that is gone is a fault only if it was asked for.
  if (marketId) await useMarket(marketId, previous).catch((error) => (given.market || error.status !== 404) && failed(error));
}

export async function followAddress() {
  let isOpening = 0;
  // Each view is an entry in the browser's history, so Back goes to the last one.
  const write = () => {
    const parts = Object.entries(NAMES).filter(([, name]) => state[name] != null);
    const method = history.state?.view && history.state.view !== state.view ? "pushState" : "replaceState";
    if (!isOpening) history[method]({ view: state.view }, "", `#${new URLSearchParams(parts.map(([key, name]) => [key, state[name]]))}`);
  };
  const opened = async () => {
    isOpening++;
    await open(Object.fromEntries(new URLSearchParams(location.hash.slice(1)))).finally(() => isOpening--);
    write();
  };
  addEventListener("hashchange", () => (history.state?.view ? (update({ view: history.state.view }), write()) : opened()));
  await opened();
  watch(Object.values(NAMES), write);
}

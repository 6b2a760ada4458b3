// The page's address names its view, market, model and job. Opening one fetches those.

import { Problem, follow, get, post } from "./api.js";
import { fault } from "./dom.js";
import { FORMAT, alike, state, update, watch } from "./state.js";
import { withNumber } from "./terms.js";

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
  update({ model: null });
  const model = await latest("model", `v1/models/${encodeURIComponent(id)}`);
  if (model) update({ model, modelId: model.id });
}

async function useJob(id, isOwn) {
  const job = await get(`v1/jobs/${encodeURIComponent(id)}`);
  if (!isOwn) {
    let { trades, solve } = await get(`v1/jobs/${job.id}/request`);
    if (job.result?.solved) trades = withNumber(trades, solve.pointer, job.result.solved.value);
    const mine = state.mine ?? (state.trades.length && !alike(trades, state.trades) ? state.trades : null);
    update({ trades, mine, priced: { model_id: job.model_id, trades }, doubt: null });
  }
  update({ jobId: job.id, job });
  follow(job, (now) => state.jobId === now.id && update({ job: now })).catch(report);
  return job;
}

/** Write out the defaults that a kept book rests on, if they have moved since. */
async function upgradeKept() {
  const upgraded = async (trades, model_id = state.modelId) => {
    try {
      return trades && (await post("v1/trades/upgrade", { trades, model_id })).trades;
    } catch (error) {
      if (error.status === 404 && model_id) return upgraded(trades, null);
      throw error;
    }
  };
  const [trades, mine, last] = await Promise.all([state.trades, state.mine, state.priced?.trades].map((each) => upgraded(each)));
  update({ format: FORMAT, trades, mine, priced: state.priced && { ...state.priced, trades: last } });
}

function report(error) {
  if (!(error instanceof Problem)) throw error;
  fault(error.message);
}

async function open() {
  const turn = ++turns.address;
  const given = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const isLink = ["market", "model", "job"].some((name) => given[name]);
  const wanted = isLink ? given : { market: state.marketId, model: state.modelId, job: state.jobId, ...given };
  fault(null);
  update({ model: null, job: null });
  if (state.format < FORMAT) await upgradeKept().catch(report);
  const job = wanted.job && (await useJob(wanted.job, wanted.job === state.jobId).catch(report));
  if (turn !== turns.address) return;
  const place = Number(given.trade ?? NaN);
  update({
    view: VIEWS.includes(given.view) ? given.view : job && isLink ? "book" : isLink && given.model ? "model" : state.view,
    tab: given.tab ?? state.tab,
    open: place in state.trades ? place : !(isLink && job) && state.open in state.trades ? state.open : null,
    ...(!job && { jobId: null, priced: null }),
  });
  const modelId = wanted.model ?? job?.model_id;
  if (modelId) await useModel(modelId).catch((error) => (update({ modelId: null }), report(error)));
  const marketId = wanted.market ?? state.model?.market_id;
  const isReload = !state.market && marketId === state.marketId && state.previousId;
  const previous = isReload ? await get(`v1/markets/${state.previousId}/levels`).catch(() => null) : null;
  // A model outlives its market, so one that is gone is a fault only if it was asked for.
  if (marketId) await useMarket(marketId, previous).catch((error) => given.market && report(error));
}

export async function followAddress() {
  let isOpening = 0;
  const write = () => {
    const parts = Object.entries(NAMES).filter(([, name]) => state[name] != null);
    if (!isOpening) history.replaceState(null, "", `#${new URLSearchParams(parts.map(([key, name]) => [key, state[name]]))}`);
  };
  const opened = async () => {
    isOpening++;
    await open().finally(() => isOpening--);
    write();
  };
  addEventListener("hashchange", opened);
  await opened();
  watch(Object.values(NAMES), write);
}

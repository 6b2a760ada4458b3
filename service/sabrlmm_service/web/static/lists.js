// The service's markets and models, to choose from.

import { get } from "./api.js";
import { state, update } from "./state.js";
import { bp } from "./units.js";

const MOST = 100;

export async function refreshLists() {
  // The lists are a help. If they fail, whatever the user asks for next will say why.
  const pages = await Promise.all(["markets", "models", "names"].map((kind) => get(`v1/${kind}?limit=${MOST}`, { isOptional: true }))).catch(() => null);
  if (!pages) return;
  const [{ markets }, { models }, { names }] = pages;
  for (const { name, model_id: model, market_id: market } of names) {
    const [list, id] = model ? [models, model] : [markets, market];
    if (id && !list.some((each) => each.id === id)) list.push({ id, names: [name] });
  }
  const closes = names.filter((each) => each.job_id).map(({ name, job_id, as_of }) => ({ id: `job:${job_id}`, names: [name], as_of }));
  const namedFirst = (list) => list.toSorted((a, b) => Boolean(b.names.length) - Boolean(a.names.length));
  update({ markets: namedFirst(markets), models: namedFirst(models), closes });
}

export function titleOf({ id, names = [], currency, as_of: date, fit }) {
  const facts = [[currency, date].filter(Boolean).join(" "), fit?.rms_error != null && `${bp(fit.rms_error)} RMS`];
  return [names.map((name) => `@${name}`).join(" "), ...facts, id.replace(/^job:(.{8}).*|^(.{8}).*/, (_, job, own) => (job ? `close ${job}` : own))].filter(Boolean).join(" · ");
}

export const modelTitle = (id) => titleOf([...(state.models ?? []), ...(state.closes ?? [])].find((each) => each.id === id) ?? { id });

export function fillChooser(select, items = [], chosen, none) {
  const listed = chosen && !items.some((each) => each.id === chosen) ? [{ id: chosen }, ...items] : items;
  select.replaceChildren(new Option(none, ""), ...listed.map((each) => new Option(titleOf(each), each.id)));
  select.value = chosen ?? "";
}

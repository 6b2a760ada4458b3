// Naming a market, a model or a close. Others may be pricing on a name, so none moves unasked.

import { Problem, get, put } from "./api.js";
import { ask } from "./dom.js";
import { refreshLists } from "./lists.js";
import { readName } from "./units.js";

export const NAME_FIELD = { path: "name", read: readName, required: true };

/** Whether the name is free, is of another kind, or may leave what it points at. `target` is as PUT takes it. */
export async function mayMove(name, target) {
  const [[field, id]] = Object.entries(target);
  const now = await get(`v1/names/${name}`).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  if (!now?.[field] || now[field] === id) return true;
  const what = `${field.replace("_id", "")} ${now[field].slice(0, 8)}${now.as_of ? ` of ${now.as_of}` : ""}`;
  const answer = await ask(`@${name} points at ${what}. Whoever uses the name would get this one instead.`, ["Move the name", "Leave the name"]);
  return answer && answer === "Move the name";
}

/** Returns whether it was done. A refusal stands beside the name's field. */
export async function pointName(name, target, isAgreed = false) {
  if (!isAgreed && !(await mayMove(name, target))) return false;
  await put(`v1/names/${name}`, target).catch((error) => {
    throw error instanceof Problem ? new Problem(error.message, error.status, [{ pointer: "/name", detail: error.message }]) : error;
  });
  await refreshLists();
  return true;
}

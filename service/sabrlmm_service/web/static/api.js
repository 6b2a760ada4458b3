// Calls to the service's public API.

import { byId, element } from "./dom.js";

const KEY = "sabrlmm-key";
const PASSING = [0, 502, 503, 504];
const [RECONNECT_MS, RETRY_MS, TRIES] = [1000, 200, 3];
const KEY_NEEDED = "This needs a key, which is kept until this tab closes. If you started the service, open the link that it printed.";
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** `errors` is the API's list of {pointer, detail}, and `questions` those that a file leaves open. */
export class Problem extends Error {
  constructor(detail, status = 0, errors = [], questions = []) {
    super(detail);
    this.status = status;
    this.questions = questions;
    this.errors = errors.length ? errors : [{ pointer: "", detail }];
  }
}

/** Keep the key of the link that the service printed, and take it out of the address. */
function takeLinkKey() {
  const parts = new URLSearchParams(location.hash.slice(1));
  if (!parts.has("key")) return;
  localStorage.setItem(KEY, parts.get("key"));
  sessionStorage.removeItem(KEY);
  parts.delete("key");
  history.replaceState(null, "", `#${parts}`);
}
takeLinkKey();
addEventListener("hashchange", takeLinkKey);

let isDeclined = false;

/** A request that `isOptional` does not ask again for a key that the user has declined to give. */
async function send(path, { headers, isOptional, ...request } = {}) {
  // Only what reads is safe to send again.
  for (let tries = request.method ? 1 : TRIES; ; ) {
    const key = sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
    const signed = { ...headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const reply = await fetch(path, { ...request, headers: signed }).catch(() => null);
    if (!reply && !--tries) throw new Problem("The service does not answer. Is it still running?");
    if (!reply) {
      await pause(RETRY_MS);
      continue;
    }
    if (reply.ok) return reply;
    if (reply.status === 401 && !(isOptional && isDeclined) && (await askForKey(key ? "That key was refused. Try another." : KEY_NEEDED))) continue;
    const problem = await reply.json().catch(() => ({}));
    throw new Problem(problem.detail ?? `The service answered ${reply.status}.`, reply.status, problem.errors, problem.questions);
  }
}

/** Whether the user gave one. */
export function askForKey(reason) {
  const dialog = byId("key-dialog");
  byId("key-reason").textContent = reason;
  if (!dialog.open) {
    byId("key").value = dialog.returnValue = "";
    dialog.showModal();
  }
  return new Promise((resolve) => {
    const closed = () => {
      if (dialog.returnValue) sessionStorage.setItem(KEY, byId("key").value.trim());
      isDeclined = !dialog.returnValue;
      resolve(!isDeclined);
    };
    dialog.addEventListener("close", closed, { once: true });
  });
}

export const get = async (path, options) => (await send(path, options)).json();
export const cancel = (job) => send(`v1/jobs/${job.id}`, { method: "DELETE" });

export const put = (path, body) => post(path, body, "PUT");

export async function post(path, body, method = "POST") {
  const json = { headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return (await send(path, { method, ...(body instanceof FormData ? { body } : json) })).json();
}

export const unfinished = (job) => ["queued", "running"].includes(job.status);

/** Show each state of a job, through any restart of the service, and return the last. `show` may return false, to stop. */
export async function follow(job, show) {
  show(job);
  while (unfinished(job)) {
    try {
      for await (job of events(job)) if (show(job) === false) return job;
    } catch (error) {
      if (!(error instanceof Problem && PASSING.includes(error.status))) throw error;
    }
    if (unfinished(job)) await pause(RECONNECT_MS);
  }
  if (job.error) throw new Problem(job.error.detail, job.error.status, job.error.errors);
  return job;
}

// EventSource cannot send a key.
async function* events(job) {
  const reply = await send(`v1/jobs/${job.id}/events`);
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    for (let rest = ""; ; ) {
      const { done, value } = await reader.read().catch(() => ({ done: true }));
      if (done) return;
      const messages = (rest + value).split("\n\n");
      rest = messages.pop();
      for (const text of messages) if (text.startsWith("data: ")) yield JSON.parse(text.slice(6));
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

export const download = async (path, name) => saveAs(await (await send(path)).blob(), name);

export function saveAs(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export async function copyAsCurl(path, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const command = [
    `curl ${quoted(new URL(`${path}?wait=300`, document.baseURI).href)}`,
    sessionStorage.getItem(KEY) && '-H "Authorization: Bearer $SABRLMM_API_KEY"',
    "-H 'Content-Type: application/json'",
    `-d ${quoted(JSON.stringify(body, null, 2))}`,
  ].filter(Boolean).join(" \\\n  ");
  await copyText(command);
}

/** The `button` that asked says when it is done. With none, the text is shown too. */
export async function copyText(text, button) {
  // A page served over plain HTTP from another machine has no clipboard.
  const copied = await navigator.clipboard?.writeText(text).then(() => true, () => false);
  if (copied && button) {
    button.classList.add("done");
    setTimeout(() => button.classList.remove("done"), 1500);
    return;
  }
  byId("text-title").textContent = copied ? "Copied to the clipboard" : "Copy this";
  byId("text").value = text;
  byId("text-dialog").showModal();
  if (!copied) byId("text").select();
}

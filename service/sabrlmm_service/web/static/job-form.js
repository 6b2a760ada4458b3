// A form that starts a job: its buttons, and its progress bar.

import { Problem, cancel, copyAsCurl, follow } from "./api.js";

/**
 * `request()` gives the body for `path`. `run(body, watch)` does the work, and calls
 * `watch(job, show)` to follow a job. `refused` may turn a problem into another to show. Returns a
 * function that says whether the form may be used.
 */
export function startsJobs(form, { path, request, run, refused = (problem) => problem }) {
  const [start, stop, curl, bar] = [".primary", ".cancel", ".curl", "progress"].map((each) =>
    form.node.querySelector(each),
  );
  let ready = false;
  let busy = false;

  function refresh() {
    start.disabled = busy || !ready;
    curl.disabled = !ready;
    bar.hidden = !busy;
  }

  function watch(job, show = () => {}) {
    stop.hidden = false;
    stop.onclick = () => form.attempt(() => cancel(job));
    return follow(job, (state) => {
      if (state.progress) bar.value = state.progress;
      show(state);
    });
  }

  form.node.onsubmit = async (event) => {
    event.preventDefault();
    if (busy || !ready) return;
    busy = true;
    bar.removeAttribute("value");
    refresh();
    try {
      await form.attempt(async () => {
        try {
          await run(request(), watch);
        } catch (error) {
          throw error instanceof Problem ? refused(error) : error;
        }
      });
    } finally {
      busy = false;
      stop.hidden = true;
      refresh();
    }
  };
  curl.onclick = () => form.attempt(() => copyAsCurl(path, request()));
  return (usable) => {
    ready = usable;
    refresh();
  };
}

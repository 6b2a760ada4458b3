// A form that starts a job: its buttons, and its progress bar.

import { Problem, cancel, copyAsCurl, follow } from "./api.js";

/**
 * `request()` gives the body for `path`. `run(body, watch)` does the work, and calls
 * `watch(job, show)` to follow a job. `refused` may turn a problem into another to show.
 *
 * Returns `enable`, which says whether the form may be used, and `resume`, which takes the place of
 * a press for work that is already under way.
 */
export function startsJobs(form, { path, request, run, refused = (problem) => problem }) {
  const [start, stop, curl, bar] = [".primary", ".cancel", ".curl", "progress"].map((each) => form.node.querySelector(each));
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
      return show(state);
    });
  }

  async function resume(work) {
    if (busy) return;
    busy = true;
    bar.removeAttribute("value");
    refresh();
    try {
      await form.attempt(() => work(watch).catch((error) => Promise.reject(error instanceof Problem ? refused(error) : error)));
    } finally {
      busy = false;
      stop.hidden = true;
      refresh();
    }
  }

  form.node.onsubmit = (event) => {
    event.preventDefault();
    if (ready) resume(async (watch) => run(request(), watch));
  };
  curl.onclick = () => form.attempt(() => copyAsCurl(path, request()));
  const enable = (usable) => {
    ready = usable;
    refresh();
  };
  return { enable, resume };
}

// Elements are built from text nodes, never from markup, so that users' text stays text.

const MOST_WARNINGS = 100;

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter((child) => child != null));
  return made;
}

export function table(heading, rows) {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", heading), rows.map((cells) => row("td", cells)));
}

/** Each tile is [title, figure, note]. Those that are not arrays are left out. */
export function showTiles(id, tiles) {
  byId(id).replaceChildren(
    ...tiles.filter(Array.isArray).map(([title, figure, note]) =>
      element("div", {}, element("dt", {}, title), element("dd", {}, figure, element("small", {}, note))),
    ),
  );
}

/** A fault of the whole page, or null once it has passed. `cures` are functions, by their buttons' names. */
export function fault(text, cures = {}) {
  const buttons = Object.entries({ ...cures, Dismiss: () => {} }).map(([name, cure]) => element("button", { onclick: () => (fault(null), cure()) }, name));
  byId("fault").replaceChildren(...(text ? [text, ...buttons] : []));
  byId("fault").hidden = !text;
}

/** The choice that the user makes, or null for none. */
export function ask(question, choices) {
  const dialog = byId("ask-dialog");
  const buttons = choices.map((value, k) => element("button", { value, className: k ? "" : "primary" }, value));
  dialog.firstElementChild.replaceChildren(element("p", {}, question), ...buttons, element("button", { value: "" }, "Cancel"));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue || null), { once: true }));
}

/** `take` is given the files that are dropped on `area`, or chosen with `input`. */
export function onFiles(area, input, take) {
  // Copied, as a browser refuses to send a file that was saved again since it was chosen.
  const copied = (files) => Promise.all([...files].map(async (file) => new File([await file.arrayBuffer()], file.name)));
  input.onchange = async () => {
    const files = await copied(input.files);
    input.value = "";
    if (files.length) take(files);
  };
  for (const name of ["dragover", "dragleave", "drop"]) {
    area.addEventListener(name, async (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation();
      area.classList.toggle("dragging", name === "dragover");
      if (name === "drop") take(await copied(event.dataTransfer.files));
    });
  }
}

export function warningList(warnings) {
  const details = [...new Set(warnings.map((warning) => warning.detail.replace("`in_noise`", "grey").replaceAll("`", "")))];
  if (!details.length) return [];
  const summary = element("summary", {}, `${details.length} warning${details.length > 1 ? "s" : ""}`);
  const list = element("ul", {}, details.slice(0, MOST_WARNINGS).map((detail) => element("li", {}, detail[0].toUpperCase() + detail.slice(1))));
  if (details.length > MOST_WARNINGS) list.append(element("li", {}, "The workbook has the rest."));
  return [element("details", { className: "card warnings", open: true }, summary, list)];
}

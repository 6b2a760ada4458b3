// Elements are built from text nodes, never from markup, so that users' text stays text.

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

/** A fault of the whole page, or null once it has passed. */
export const fault = (text) => Object.assign(byId("fault"), { textContent: text ?? "", hidden: !text });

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
      area.classList.toggle("dragging", name === "dragover");
      if (name === "drop") take(await copied(event.dataTransfer.files));
    });
  }
}

export function warningList(warnings) {
  const details = [...new Set(warnings.map((warning) => warning.detail.replace("`in_noise`", "grey").replaceAll("`", "")))];
  if (!details.length) return [];
  const summary = element("summary", {}, `${details.length} warning${details.length > 1 ? "s" : ""}`);
  const list = element("ul", {}, details.map((detail) => element("li", {}, detail[0].toUpperCase() + detail.slice(1))));
  return [element("details", { className: "card warnings", open: true }, summary, list)];
}

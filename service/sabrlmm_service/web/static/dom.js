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

export function warningList(warnings) {
  const details = [...new Set(warnings.map((warning) => warning.detail))];
  if (!details.length) return [];
  const summary = element("summary", {}, `${details.length} warning${details.length > 1 ? "s" : ""}`);
  const list = element("ul", {}, details.map((detail) => element("li", {}, detail)));
  return [element("details", { className: "card warnings", open: details.length < 4 }, summary, list)];
}

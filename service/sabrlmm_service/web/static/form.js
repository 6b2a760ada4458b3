// A form from a list of fields, which reads as a request and shows its errors beside the fields.
//
// A field is {path, label, kind, value, hint, about, choices, wide, section, when} or
// {heading, when}. `path` is its place in the request, such as "legs/0/side"; a last step that
// starts with "_" only steers the form.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { READERS, readStrike } from "./units.js";

export class Form {
  #rows;

  constructor(node, fields) {
    this.node = node;
    this.#rows = fields.map(buildRow);
    node.querySelector(".fields").append(...this.#rows.map((row) => row.box));
    node.addEventListener("change", ({ target }) => {
      this.#share(target);
      this.#showWhatApplies();
    });
    this.#showWhatApplies();
  }

  // A term that several products have keeps its value when the product changes.
  #share(changed) {
    const source = this.#rows.find((row) => row.input === changed)?.field;
    for (const { field, input } of source && changed.type === "text" ? this.#rows : []) {
      if (field.path === source.path && field.label === source.label) input.value = changed.value;
    }
  }

  // In order, so that a field can depend on those above it.
  #showWhatApplies() {
    const chosen = {};
    for (const { field, box, input } of this.#rows) {
      box.hidden = field.when ? !field.when(chosen) : false;
      if (input && !box.hidden) chosen[field.path] = valueOf(input);
    }
  }

  get #shown() {
    return this.#rows.filter((row) => row.input && !row.box.hidden);
  }

  value(path) {
    return valueOf(this.#shown.find((row) => row.field.path === path).input);
  }

  /** The request, without the fields that are empty. */
  read() {
    const request = {};
    const errors = [];
    for (const { field, input } of this.#shown) {
      const steps = field.path.split("/");
      const name = steps.pop();
      const text = valueOf(input);
      if (name.startsWith("_") || (text === "" && !field.nullable)) continue;
      const owner = steps.reduce((part, step) => (part[step] ??= {}), request);
      try {
        if (field.kind === "strike") Object.assign(owner, readStrike(text));
        else owner[name] = text === "" ? null : READERS[field.kind ?? "text"](text);
      } catch (error) {
        errors.push({ pointer: `/${field.path}`, detail: error.message });
      }
    }
    if (errors.length) throw new Problem(errors[0].detail, 422, errors);
    return withLists(request);
  }

  /** Run `work`, and show a refusal where it belongs. */
  async attempt(work) {
    for (const note of this.node.querySelectorAll(".error")) note.textContent = "";
    for (const { input } of this.#shown) input.ariaInvalid = null;
    try {
      await work();
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      error.errors.forEach((each) => this.#blame(each));
    }
  }

  #blame({ pointer, detail }) {
    const place = `${pointer.replace(/strike_offset$/, "strike")}/`;
    const row =
      this.#shown.find(({ field }) => place.startsWith(`/${field.path}/`)) ??
      // A message about a file names the field that would settle it.
      this.#shown.find(({ field }) => new RegExp(`\\b(set|with) ${field.path}\\b`).test(detail));
    if (!row) {
      const where = pointer.startsWith("/files") ? "" : pointer.split("/").pop();
      const note = this.node.querySelector("[role=alert]:not(.field *)");
      note.textContent += `${where && `${where}: `}${detail}\n`;
      return;
    }
    row.note.textContent = detail;
    row.input.ariaInvalid = "true";
    row.box.closest("details")?.setAttribute("open", "");
    row.box.scrollIntoView({ block: "center" });
  }
}

/** Parts that are numbered become a list. */
function withLists(value) {
  if (value?.constructor !== Object) return value;
  const parts = Object.entries(value).map(([key, each]) => [key, withLists(each)]);
  const numbered = parts.length && parts.every(([key]) => /^\d+$/.test(key));
  return numbered ? parts.map(([, each]) => each) : Object.fromEntries(parts);
}

const valueOf = (input) => (input.type === "checkbox" ? input.checked : input.value.trim());

function buildRow(field) {
  if (field.heading) return { field, box: element("h2", {}, field.heading) };
  const check = typeof field.value === "boolean";
  let input;
  if (field.choices) {
    const options = Object.entries(field.choices).map(([value, text]) => new Option(text, value));
    input = element("select", {}, options);
    if (field.value) input.value = field.value;
  } else if (check) {
    input = element("input", { type: "checkbox", checked: field.value });
  } else {
    input = element("input", { value: field.value ?? "", placeholder: field.hint ?? "", spellcheck: false });
  }
  const note = element("p", { className: "error", role: "alert" });
  const className = `field${field.wide ? " wide" : ""}${check ? " check" : ""}${field.section ? " section" : ""}`;
  const box = element("div", { className, title: field.about ?? "" }, element("label", {}, element("span", {}, field.label), input), note);
  input.ariaLabel = field.label;
  return { field, box, input, note };
}

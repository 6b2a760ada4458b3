// A form from a list of fields, which reads as a request and shows its errors beside the fields.
//
// A field is {path, label, kind, value, hint, about, choices, wide, when, read, required, folded}.
// `path` is its place in the request, such as "grid/period"; one that starts with "_" only steers the form.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { READERS, inUnitsOf } from "./units.js";

export class Form {
  #rows;

  constructor(node, fields) {
    this.node = node;
    this.#rows = fields.map(buildField);
    for (const { field, box } of this.#rows) node.querySelector(field.folded ? "details .fields" : ".fields").append(box);
    node.addEventListener("change", () => this.showWhatApplies());
    for (const row of this.#rows) row.input.addEventListener("input", () => showError(row, null));
    this.showWhatApplies();
  }

  // In order, so that a field can depend on those above it.
  showWhatApplies() {
    const chosen = {};
    for (const { field, box, input } of this.#rows) {
      box.hidden = field.when ? !field.when(chosen) : false;
      if (!box.hidden) chosen[field.path] = valueOf(input);
    }
  }

  get #shown() {
    return this.#rows.filter((row) => !row.box.hidden);
  }

  input(path) {
    return this.#rows.find((row) => row.field.path === path).input;
  }

  /** What each field holds, as `write` takes it. */
  texts() {
    return Object.fromEntries(this.#rows.map(({ field, input }) => [field.path, valueOf(input)]));
  }

  write(texts) {
    for (const { field, input } of this.#rows) {
      if (field.path in texts && valueOf(input) !== texts[field.path]) input[input.type === "checkbox" ? "checked" : "value"] = texts[field.path];
    }
    this.showWhatApplies();
  }

  /** The request, without the fields that are empty. */
  read() {
    return readFields(this.#shown.map(({ field }) => field), this.texts());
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

  #blame({ pointer, detail, isOurs }) {
    const place = `${pointer}/`;
    const row =
      this.#shown.find(({ field }) => place.startsWith(`/${field.path}/`)) ??
      // A message about a file names the field that would settle it.
      this.#shown.find(({ field }) => new RegExp(`\\b(set|with) ${field.path}\\b`).test(detail));
    if (!row) {
      const where = /^\/(files|solve)/.test(pointer) ? "" : pointer.split("/").pop();
      const note = this.node.querySelector("[role=alert]:not(.field *)");
      note.textContent += `${where && `${where}: `}${detail}\n`;
      return;
    }
    showError(row, detail, isOurs);
  }
}

export function readFields(fields, texts) {
  const request = {};
  const errors = [];
  for (const field of fields) {
    const steps = field.path.split("/");
    const name = steps.pop();
    const text = texts[field.path];
    if (name.startsWith("_") || (text === "" && !field.required)) continue;
    try {
      if (text === "") throw new Error("This is needed");
      steps.reduce((part, step) => (part[step] ??= {}), request)[name] = (field.read ?? READERS[field.kind ?? "text"])(text);
    } catch (error) {
      errors.push({ pointer: `/${field.path}`, detail: error.message, isOurs: true });
    }
  }
  if (errors.length) throw new Problem(errors[0].detail, 422, errors);
  return request;
}

/** A `detail` of null clears it. One that is not the page's own is the API's, and in decimals. */
export function showError({ field, box, input, note }, detail, isOurs = false) {
  note.textContent = detail && !isOurs ? inUnitsOf(field.kind, detail) : detail;
  input.ariaInvalid = detail ? "true" : null;
  if (!detail) return;
  box.closest("details")?.setAttribute("open", "");
  box.scrollIntoView({ block: "nearest" });
}

const valueOf = (input) => (input.type === "checkbox" ? input.checked : input.value.trim());

export function buildField(field) {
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

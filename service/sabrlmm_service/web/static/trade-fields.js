// The pricer's fields, built from the API's own description of a trade. Their paths are those of a
// job's request with one trade. So a new term in the core appears here with no edit.

const TRADE = "trades/0/";
// The rows that a list of parts gets, and how many of them are filled in at first.
const LIST_ROWS = { legs: [3, 1], payments: [1, 0], later_coupons: [1, 0] };
const BY_UNIT = {
  rate: { kind: "percent", suffix: ", %" },
  share: { kind: "percent", suffix: ", %" },
  spread: { kind: "bp", suffix: ", bp" },
  smoothing: { kind: "bp", suffix: ", bp" },
  amount: { kind: "amount" },
  time: { kind: "time" },
  length: { kind: "time" },
  notice: { kind: "time" },
};
const SCALES = { percent: 1e2, bp: 1e4 };

const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const both = (first, second) => (chosen) => first(chosen) && second(chosen);
const titles = {};

export const productName = (trade) => titles[trade.type];

export function tradeFields(schemas) {
  const named = (ref) => schemas[ref.split("/").pop()];
  const options = (property) => (property.anyOf ?? [property]).filter((each) => each.type !== "null");

  function union(path, { oneOf }, label, when) {
    const kinds = oneOf.map((each) => named(each.$ref));
    const choices = Object.fromEntries(kinds.map(({ properties: { type } }) => [type.const, type.title]));
    if (path === TRADE) Object.assign(titles, choices);
    const own = (kind) => both(when, (chosen) => chosen[`${path}type`] === kind.properties.type.const);
    const chooser = { path: `${path}type`, label, choices, when, wide: path === TRADE };
    return [chooser, ...kinds.flatMap((kind) => part(path, kind, own(kind)))];
  }

  // A part's plain terms come first, and then its own parts, each under a heading.
  function part(path, { properties, required = [] }, when) {
    const plain = [];
    const parts = [];
    const more = (chosen) => when(chosen) && chosen[`${TRADE}_all`];
    for (const [name, property] of Object.entries(properties)) {
      const [first] = options(property);
      const label = property["x-label"] ?? words(name);
      if (property.oneOf) {
        parts.push({ heading: label, when }, ...union(`${path}${name}/`, property, "Type", when));
      } else if (first.$ref) {
        parts.push(...optional(`${path}${name}/`, named(first.$ref), label, when, Boolean(property["x-example"])));
      } else if (first.items?.$ref) {
        const [rows, filled] = LIST_ROWS[name] ?? [0, 0];
        for (let row = 0; row < rows; row++) {
          const title = rows > 1 ? `${label} ${row + 1}` : label;
          parts.push(...optional(`${path}${name}/${row}/`, named(first.items.$ref), title, when, row < filled));
        }
      } else if (name === "strike" && "strike_offset" in properties) {
        plain.push({ path: path + name, label: "Strike, % or ATM±bp", kind: "strike", value: "ATM", when });
      } else if (!["type", "strike_offset"].includes(name) && first.type !== "object") {
        const usual = required.includes(name) || "x-example" in property || property["x-usual"];
        plain.push(term(path + name, label, property, required.includes(name), usual ? when : more));
      }
    }
    return [...plain, ...parts];
  }

  function optional(path, schema, label, when, value) {
    const switched = `${path}_on`;
    const on = both(when, (chosen) => chosen[switched]);
    return [{ path: switched, label, value, when, wide: true, section: true }, ...part(path, schema, on)];
  }

  function term(path, label, property, required, when) {
    const [first, ...others] = options(property);
    const field = { path, label, when, about: property.description, value: property["x-example"] };
    if (first.type === "boolean" && !property.anyOf) return { ...field, value: property.default };
    if (first.enum || first.type === "boolean") {
      const values = first.enum ?? ["true", "false"];
      const choices = Object.fromEntries(values.map((value) => [value, words(value)]));
      const unset = required || property.default ? {} : { "": "Default" };
      return { ...field, choices: { ...unset, ...choices }, value: field.value ?? property.default, kind: first.enum ? "text" : "flag" };
    }
    const isText = first.type === "string";
    const { kind = isText ? "text" : others.some((each) => each.const) ? "time" : "number", suffix = "" } = BY_UNIT[property["x-unit"]] ?? {};
    const initial = property.default == null ? "" : `${+(property.default * (SCALES[kind] ?? 1)).toPrecision(12) || property.default}`;
    // A term whose default is a number, and that may be null, shows that number so that it can be cleared.
    const nullable = initial !== "" && property.anyOf?.some((each) => each.type === "null");
    return {
      ...field,
      label: label + suffix,
      kind: first.type === "array" ? "times" : kind,
      value: field.value ?? (nullable ? initial : ""),
      hint: nullable ? "none" : initial,
      nullable,
      wide: property["x-unit"] === "formula",
    };
  }

  const always = () => true;
  const [product, ...rest] = union(TRADE, schemas.JobRequest.properties.trades.items, "Product", always);
  const hasRight = (chosen) =>
    chosen[`${TRADE}type`] === "bermudan_swaption" || chosen[`${TRADE}call/_on`] || chosen[`${TRADE}right/_on`];
  return [
    { heading: "Trade" },
    product,
    { path: `${TRADE}_all`, label: "Show every term", value: false, wide: true },
    ...rest,
    { heading: "Simulation" },
    { path: "simulation/paths", label: "Paths", kind: "amount", value: "262,144" },
    { path: "simulation/seed", label: "Seed", kind: "number", hint: "0" },
    { path: "_greeks", label: "Delta and vega", value: true },
    { path: "upper_bound", label: "Upper bound", value: false, when: hasRight },
  ];
}

// The API speaks decimals and years. Traders read and type bp, per cent and labels.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)$/;

export const scaled = (values, factor) => values.map((x) => (x == null ? null : x * factor));

const formats = {};

export function fixed(value, decimals = 0) {
  if (value == null) return "n/a";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  formats[decimals] ??= new Intl.NumberFormat("en-US", { ...digits, signDisplay: "negative" });
  return formats[decimals].format(value);
}

export const bp = (value, decimals = 2) => (value == null ? "n/a" : `${fixed(value * 1e4, decimals)} bp`);
export const percent = (value, decimals = 2) => `${fixed(value * 100, decimals)}%`;

/** The nearest label: a calendar moves a time a few days off its name. */
export function label(years) {
  const days = Math.round(years * 365);
  if (days < 26) return days < 6 ? `${days}D` : `${Math.round(days / 7)}W`;
  // Leap days add up to half a month over the longest curves.
  const months = Math.round((years * 12 * 365) / 365.25);
  return months % 12 ? `${months}M` : `${months / 12}Y`;
}

/** Labels for rising times, with years wherever two would share one. */
export function labels(times) {
  const names = times.map(label);
  return names.map((name, k) =>
    names.indexOf(name) === names.lastIndexOf(name) ? name : `${fixed(times[k], 3)}Y`,
  );
}

/** Shifting the exponent keeps 4.1% at 0.041, where dividing would not. */
function number(text, exponent = 0) {
  if (!NUMBER.test(text)) throw new Error("Write a number, with a point for decimals: 4.25");
  return Number(`${text}e${exponent}`);
}

/** One value, or one for each period, separated by spaces. Steps by date are written as JSON. */
function byPeriod(text, read) {
  if (text.startsWith("[")) return READERS.json(text);
  const values = text.replace(/\s+(%|bps?)/gi, "$1").split(/[\s;]+/).map(read);
  return values.length > 1 ? values : values[0];
}

function amount(text) {
  const [, digits, unit] = text.match(/^(.*?)(k|mm?|bn?)?$/i);
  const plain = /^[-+]?\d{1,3}(,\d{3})+(\.\d+)?$/.test(digits) ? digits.replaceAll(",", "") : digits;
  if (!NUMBER.test(plain)) throw new Error("Write an amount such as 10m, 250k or 1,000,000");
  return number(plain, { k: 3, m: 6, b: 9 }[unit?.[0].toLowerCase()] ?? 0);
}

// A bare number outside these is more likely in the wrong unit than meant. With its unit, it stands.
const UNITS = {
  percent: { sign: "%", exponent: 2, least: 0.1, most: 25, words: "per cent" },
  share: { sign: "%", exponent: 2, least: 1, most: 1000, words: "per cent" },
  bp: { sign: "bp", exponent: 4, least: 0.1, most: 2500, words: "basis points" },
};
const isUsual = (size, { least, most }) => size === 0 || (Math.abs(size) >= least && Math.abs(size) <= most);
const plain = (value) => value.toLocaleString("en-US", { useGrouping: false, maximumSignificantDigits: 12 });

const inUnit = (unit) => (text) =>
  byPeriod(text, (each) => {
    const [, digits, sign] = each.match(/^(.*?)(%|bps?)?$/i);
    const size = number(digits);
    if (sign || isUsual(size, unit)) return number(digits, sign ? (sign === "%" ? -2 : -4) : -unit.exponent);
    const meant = Math.abs(size) < unit.least ? size * 10 ** unit.exponent : size / 100;
    throw new Error(`This field is in ${unit.words}. Did you mean ${plain(meant)}? If you do mean ${digits}${unit.sign}, write that.`);
  });

/** In ISO form. One whose day and month could be either way round is refused. */
export function readDate(text) {
  const iso = (year, month, day) => {
    const date = new Date(Date.UTC(year, month - 1, day));
    return year > 999 && date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.toISOString().slice(0, 10) : [];
  };
  const [a, b, c] = text.match(/^(\d+)[/.-](\d+)[/.-](\d+)$/)?.slice(1).map(Number) ?? [];
  const days = [...new Set([iso(a, b, c), iso(c, b, a), text.includes(".") ? [] : iso(c, a, b)].flat())];
  if (days.length === 1) return days[0];
  throw new Error(days.length ? `Write ${days.join(" or ")}, whichever you mean` : "Write a date such as 2026-01-15");
}

/** By kind of field: its text as the API's value. */
export const READERS = {
  text: (text) => text,
  time: (text) => (NUMBER.test(text) ? Number(text) : /^\d+[/.-]\d+[/.-]\d+$/.test(text) ? readDate(text) : text),
  times: (text) => text.split(/[\s;,]+/).map(READERS.time),
  flag: (text) => text === "true",
  number: (text) => byPeriod(text, (each) => number(each)),
  amount: (text) => byPeriod(text, amount),
  ...Object.fromEntries(Object.entries(UNITS).map(([kind, unit]) => [kind, inUnit(unit)])),
  json(text) {
    try {
      return JSON.parse(text);
    } catch {
      throw new Error("Write this term as JSON, in the API's own units");
    }
  },
};

const listed = (write) => (value) => ([value].flat().some((each) => typeof each === "object") ? JSON.stringify(value) : [value].flat().map(write).join(" "));
const ofUnit = (unit) => (value) => {
  const size = value * 10 ** unit.exponent;
  return plain(size) + (isUsual(Number(plain(size)), unit) ? "" : unit.sign);
};

/** The inverse of READERS. */
export const WRITERS = {
  text: String,
  time: String,
  times: listed(String),
  flag: String,
  number: listed(plain),
  amount: listed((value) => (value && value % 1e5 === 0 ? `${plain(value / 1e6)}m` : value.toLocaleString("en-US", { maximumFractionDigits: 8 }))),
  ...Object.fromEntries(Object.entries(UNITS).map(([kind, unit]) => [kind, listed(ofUnit(unit))])),
  json: JSON.stringify,
};

/** "4.25" is a strike in per cent. "ATM+25" and "+25" are offsets in bp. */
export function readStrike(text) {
  const bare = text.replaceAll(" ", "");
  const offset = bare.match(/^atm(?:([-+][\d.]+)(?:bps?)?)?$/i) ?? bare.match(/^(\+\d+)(?:bps?)?$/i);
  if (offset) return { strike_offset: number(offset[1] ?? "0", -4) };
  // No strike is below -5%, and a sign before a fraction could mean either.
  const isClear = /^-?[\d.]+(%|bps?)?$/i.test(bare) && !(parseFloat(bare) <= -5 && !bare.endsWith("%"));
  if (!isClear) throw new Error("Write a rate in per cent such as 4.25, or an offset in bp such as ATM+25 or ATM-50");
  return { strike: READERS.percent(bare) };
}

export function writeStrike({ strike, strike_offset: offset }) {
  if (strike != null) return WRITERS.percent(strike);
  return offset ? `ATM${offset > 0 ? "+" : ""}${plain(1e4 * offset)}` : "ATM";
}

export function readName(text) {
  if (!/^[A-Za-z0-9][\w.-]{0,62}$/.test(text)) throw new Error("Use letters, digits, dots and dashes, as in usd-live");
  return text;
}

/** The API's advice is in decimals. This gives it in the unit of the field that it stands beside. */
export function inUnitsOf(kind, detail) {
  const unit = UNITS[kind === "strike" ? "percent" : kind];
  if (!unit) return detail;
  return detail
    .replace(/(:|;|,) (rates are decimals, so |such as )?([\d.]+ ?(%|bp)( a year)? is [\d.]+|[\d.]+ for [\d.]+%)/g, "")
    .replace("a decimal", "a number")
    .replace(/(?<![\w.])(-?0\.\d+|(?<=(to|between|and) )-?1)(?![\d%]|\.\d| years)/g, (x) => `${plain(x * 10 ** unit.exponent)}${unit.sign === "%" ? "%" : " bp"}`);
}

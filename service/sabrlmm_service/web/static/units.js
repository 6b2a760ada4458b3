// The API speaks decimals and years. Traders read and type bp, per cent and labels.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)$/;

export const scaled = (values, factor) => values.map((x) => (x == null ? null : x * factor));

export function fixed(value, decimals = 0) {
  if (value == null) return "n/a";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", { ...digits, signDisplay: "negative" });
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

/** One value, or one for each period, separated by spaces. */
function byPeriod(text, read) {
  const values = text.split(/[\s;]+/).map(read);
  return values.length > 1 ? values : values[0];
}

function amount(text) {
  const [, digits, unit] = text.match(/^(.*?)(k|mm?|bn?)?$/i);
  const plain = /^-?\d{1,3}(,\d{3})+(\.\d+)?$/.test(digits) ? digits.replaceAll(",", "") : digits;
  if (!NUMBER.test(plain)) throw new Error("Write an amount such as 10m, 250k or 1,000,000");
  return number(plain, { k: 3, m: 6, b: 9 }[unit?.[0].toLowerCase()] ?? 0);
}

const withUnit = (unit, exponent) => (text) =>
  byPeriod(text.replaceAll(unit, ""), (each) => number(each, exponent));

/** By kind of field: its text as the API's value. */
export const READERS = {
  text: (text) => text,
  time: (text) => (NUMBER.test(text) ? Number(text) : text),
  times: (text) => text.split(/[\s;,]+/).map(READERS.time),
  flag: (text) => text === "true",
  number: (text) => byPeriod(text, (each) => number(each)),
  amount: (text) => byPeriod(text, amount),
  percent: withUnit(/\s*%/g, -2),
  bp: withUnit(/\s*bps?/gi, -4),
};

/** "4.25" is a strike in per cent, and "ATM+25" an offset in bp. */
export function readStrike(text) {
  const atm = text.replaceAll(" ", "").match(/^atm(?:([-+][\d.]+)(?:bps?)?)?$/i);
  if (atm) return { strike_offset: number(atm[1] ?? "0", -4) };
  if (!/^[-+]?[\d.]+ ?%?$/.test(text)) throw new Error("Write a rate such as 4.25, or ATM, or ATM+25");
  return { strike: READERS.percent(text) };
}

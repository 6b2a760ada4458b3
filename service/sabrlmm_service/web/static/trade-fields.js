// The pricer's fields. Their paths are those of a job's request with one trade.

const TRADE = "trades/0/";
const is = (path, ...values) => (chosen) => values.includes(chosen[TRADE + path]);
const product = (...types) => is("type", ...types);
const coupon = (...types) => is("coupon/type", ...types);
const either = (...tests) => (chosen) => tests.some((test) => test(chosen));
const structured = product("structured_swap");

const field = (path, label, when, rest) => ({ path: TRADE + path, label, when, ...rest });
const time = (path, label, when, value, hint) => field(path, label, when, { kind: "time", value, hint });
const rate = (path, label, when, value, hint) => field(path, `${label}, %`, when, { kind: "percent", value, hint });
const gearing = (path, label, when) => field(path, label, when, { kind: "number", value: "1" });
const pick = (path, label, when, choices) => field(path, label, when, { choices });

const INDEX = { term: "Term", compounded: "Compounded" };
const onRange = (index) => is("_index", index);
const callable = is("_ending", "call");
const targeted = is("_ending", "target");

const PRODUCTS = {
  bermudan_swaption: "Bermudan swaption",
  structured_swap: "Structured swap or note",
  swaption: "European swaption",
  cap_floor: "Cap or floor",
  cms_option: "CMS option",
  cms_spread_option: "CMS spread option",
  swap: "Swap",
  zero_bond: "Zero bond",
};
const COUPONS = {
  cms_spread: "CMS spread",
  cms: "CMS",
  fixed: "Fixed",
  floating: "Floating",
  inverse_floating: "Inverse floater",
  range_accrual: "Range accrual",
  snowball: "Snowball",
};

export const productName = (trade) => PRODUCTS[trade.type];

export const FIELDS = [
  { heading: "Trade" },
  field("type", "Product", null, { choices: PRODUCTS, wide: true }),
  field("id", "Name", null, { hint: "optional" }),
  field("notional", "Notional", null, { kind: "amount", value: "10m" }),
  pick("side", "Side", product("bermudan_swaption", "swaption", "swap"), { payer: "Payer", receiver: "Receiver" }),
  pick("side", "Side", structured, { receiver: "Receive coupon", payer: "Pay coupon" }),
  pick("side", "Side", product("cap_floor"), { cap: "Cap", floor: "Floor" }),
  pick("side", "Side", product("cms_option", "cms_spread_option"), { call: "Call", put: "Put" }),
  field("strike", "Strike, % or ATM±bp", (chosen) => !product("structured_swap", "zero_bond")(chosen), { kind: "strike", value: "ATM" }),
  pick("form", "Form", structured, { swap: "Swap", note: "Note" }),
  time("first_exercise", "First exercise", product("bermudan_swaption"), "1Y"),
  time("start", "Start", product("swap", "cap_floor", "structured_swap"), "0"),
  time("maturity", "Maturity", product("bermudan_swaption", "swap", "cap_floor", "structured_swap", "zero_bond"), "10Y"),
  time("expiry", "Expiry", product("swaption", "cms_option", "cms_spread_option"), "5Y"),
  time("tenor", "Tenor", product("swaption", "cms_option"), "10Y"),
  time("long_tenor", "Long tenor", product("cms_spread_option"), "10Y"),
  time("short_tenor", "Short tenor", product("cms_spread_option"), "2Y"),
  time("payment", "Payment", product("cms_option", "cms_spread_option"), "", "at expiry"),
  time("exercise_period", "Exercise every", product("bermudan_swaption"), "", "fixed period"),
  time("notice", "Notice", product("bermudan_swaption"), "", "none"),
  time("fixed_period", "Fixed period", product("bermudan_swaption", "swaption", "swap"), "", "the market's"),
  time("period", "Period", product("cap_floor", "structured_swap"), "", "the market's"),
  pick("rate", "Rate", product("cap_floor"), INDEX),
  field("funding/spread", "Funding spread, bp", is("form", "swap"), { kind: "bp", hint: "0" }),

  { heading: "Coupon", when: structured },
  pick("coupon/type", "Type", structured, COUPONS),
  rate("coupon/rate", "Coupon", coupon("fixed", "range_accrual"), "4.5"),
  pick("coupon/rate", "Rate", coupon("floating", "inverse_floating", "snowball"), INDEX),
  rate("coupon/first_rate", "First coupon", coupon("snowball"), "5"),
  rate("coupon/strike", "Strike", coupon("inverse_floating"), "8"),
  rate("coupon/strike", "Strike", coupon("snowball"), "4"),
  pick("_index", "Index", coupon("range_accrual"), { rate: "A rate", spread: "A spread" }),
  time("coupon/tenor", "Tenor", either(coupon("cms"), onRange("rate")), "10Y"),
  time("coupon/long_tenor", "Long tenor", either(coupon("cms_spread"), onRange("spread")), "10Y"),
  time("coupon/short_tenor", "Short tenor", either(coupon("cms_spread"), onRange("spread")), "2Y"),
  gearing("coupon/gearing", "Gearing", coupon("floating", "inverse_floating", "snowball", "cms")),
  gearing("coupon/long_gearing", "Long gearing", coupon("cms_spread")),
  gearing("coupon/short_gearing", "Short gearing", coupon("cms_spread")),
  field("coupon/spread", "Spread, bp", coupon("floating", "cms", "cms_spread"), { kind: "bp", hint: "0" }),
  rate("coupon/lower", "Range from", coupon("range_accrual"), "0", "open"),
  rate("coupon/upper", "Range to", coupon("range_accrual"), "5", "open"),
  ...[["floor", "Floor", "0"], ["cap", "Cap", ""]].map(([name, label, value]) => ({
    ...rate(`coupon/${name}`, label, coupon("floating", "inverse_floating", "snowball", "cms", "cms_spread"), value, "none"),
    nullable: true,
  })),

  { heading: "Early end", when: structured },
  pick("_ending", "By", structured, { call: "Call right", target: "Target (TARN)", none: "None" }),
  pick("call/party", "Held by", callable, { payer: "Coupon payer", receiver: "Coupon receiver" }),
  time("call/first_call", "First call", callable, "1Y"),
  time("call/notice", "Notice", callable, "", "none"),
  rate("target/level", "Target", targeted, "15"),
  pick("target/final_coupon", "Last coupon", targeted, { capped: "Capped", full: "Full" }),
  field("target/guaranteed", "Guaranteed", targeted, { value: false }),

  { heading: "Simulation" },
  { path: "simulation/paths", label: "Paths", kind: "amount", value: "262,144" },
  { path: "simulation/seed", label: "Seed", kind: "number", hint: "0" },
  { path: "_greeks", label: "Delta and vega", value: true },
  { path: "upper_bound", label: "Upper bound", value: false, when: either(product("bermudan_swaption"), callable) },
];

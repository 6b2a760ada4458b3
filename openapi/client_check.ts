// Type-checked by `make typescript`, against the client that openapi-typescript generates.

import type { components, paths } from "./generated";

type Request = paths["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"];
type Trade = NonNullable<Request["trades"]>[number];
type Job = components["schemas"]["Job"];

export const request: Request = {
  model_id: "any",
  trades: [{ type: "swaption", expiry: "5Y", tenor: 10, side: "payer", strike: 0.04 }],
};

// @ts-expect-error A bond has no strike.
export const mixed: Trade = { type: "zero_bond", maturity: 5, strike: 0.04 };

/** `type` narrows a trade and its coupon, and a missing case would not compile. */
export function firstDate(trade: Trade): number | string {
  switch (trade.type) {
    case "zero_bond":
      return trade.maturity;
    case "swap":
    case "cap_floor":
      return trade.start;
    case "swaption":
    case "cms_option":
    case "cms_spread_option":
      return trade.expiry;
    case "bermudan_swaption":
      return trade.first_exercise;
    case "structured_swap":
      return trade.coupon.type === "cms" ? trade.coupon.tenor : trade.start;
    case "multi_leg":
      return trade.legs[0].start ?? 0;
  }
}

export const value = (job: Job): number | null =>
  job.result && "results" in job.result ? job.result.results[0].pv : null;

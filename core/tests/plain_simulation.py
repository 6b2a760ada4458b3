"""A plain simulation of the model, and the pay-offs of examples/requests, for test_example_values.

It uses nothing of `sabrlmm`: the dynamics are those that docs/model.md states, stepped by log-Euler
on pseudo-random antithetic draws, and each pay-off is written out from its term sheet. Exercise
follows Longstaff and Schwartz, with rules that are fitted on paths of their own.

    python -m core.tests.plain_simulation

takes about a minute, and writes `data/example_values.json`. Run it again if `PARAMETERS`, the
example market's curve or an example's terms change.
"""

import json
from itertools import combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
VALUES_FILE = Path(__file__).with_name("data") / "example_values.json"
MARKET = json.loads((ROOT / "service/sabrlmm_service/examples/market.json").read_text())
CURVE = MARKET["discount_curve"]

# Annual rates, each with the same parameters.
RATES, SHIFT = 19, 0.03
PARAMETERS = {
    "vol": 0.009,
    "skew": 0.5,
    "vol_of_vol": 0.4,
    "correlation_decay": 0.05,
    "vol_mean_reversion": 0.2,
    "vol_ceiling": 6.0,
}
NOTIONAL, YEARS, STEPS = 1e7, 10, 24
BATCH, FITTING_BATCHES, PRICING_BATCHES = 2**13, 12, 96


def discount(time):
    """Log-linear between the curve's pillars."""
    logs = np.log([1.0, *CURVE["discount_factors"]])
    return np.exp(np.interp(time, [0.0, *CURVE["times"]], logs))


BONDS = discount(np.arange(RATES + 1))
FORWARDS = BONDS[:-1] / BONDS[1:] - 1


class State(NamedTuple):
    """The market at one date. `rates` are those that have yet to start, as `[rate, path]`.
    `deflator` is the value of 1 that is paid as the first of them starts, over the numeraire."""

    rates: np.ndarray
    vol_factor: np.ndarray
    deflator: np.ndarray

    def bonds(self, years):
        return np.cumprod(1 / (1 + self.rates[:years]), axis=0)

    def swap_rate(self, years):
        bonds = self.bonds(years)
        return (1 - bonds[-1]) / bonds.sum(axis=0)

    def payer_swap(self, strike, notionals):
        years = len(notionals)
        return np.asarray(notionals) @ (self.bonds(years) * (self.rates[:years] - strike))


class Paths(NamedTuple):
    """By year: the state as it starts, the state a month before it ends, and the share of it in
    which the three-month rate is between 0 and 5.5%."""

    starts: list[State]
    notices: list[State]
    in_range: list[np.ndarray]


def three_month_rate(year, share, running, following):
    """A bond between two grid dates is a linear mix of their two, each relative to today's."""
    ends = [(1 + running), 1.0, 1 / (1 + following)]
    relative = [end / BONDS[year + k] for k, end in enumerate(ends)]

    def bond(time):
        k, weight = int(time), time % 1
        return discount(year + time) * ((1 - weight) * relative[k] + weight * relative[k + 1])

    return 4 * (bond(share) / bond(share + 0.25) - 1)


def simulate(draws):
    vol, skew, vol_of_vol, decay, reversion, ceiling = PARAMETERS.values()
    step, link = 1 / STEPS, np.exp(-decay)
    correlation = link ** np.abs(np.subtract.outer(np.arange(RATES), np.arange(RATES)))
    today = (FORWARDS + SHIFT)[:, None]

    def normals(*shape):
        half = draws.standard_normal((*shape, BATCH // 2), np.float32)
        return np.concatenate((half, -half), axis=-1)

    def variance_of_y(time):
        return vol_of_vol**2 * -np.expm1(-2 * reversion * time) / (2 * reversion)

    shifted = np.tile(today, BATCH).astype(np.float32)
    y, factor, deflator, paths = np.zeros(BATCH), np.ones(BATCH), np.ones(BATCH), Paths([], [], [])
    for year in range(YEARS):
        # The first of these rates has fixed, but runs on to price the bonds within its period. It
        # has no drift, as the numeraire is now the bond that ends with it.
        live, start = shifted[year:], today[year:].astype(np.float32)
        among = correlation[year:, year:]
        root, earlier = np.linalg.cholesky(among).astype(np.float32), np.tril(among)
        earlier[:, 0] = 0
        earlier = earlier.astype(np.float32)
        paths.starts.append(State(live.astype(float) - SHIFT, factor, deflator))
        deflator = deflator / (1 + paths.starts[-1].rates[0])
        inside = []
        for k in range(STEPS + 1):
            rate = three_month_rate(year, k * step, live[0] - SHIFT, live[1] - SHIFT)
            inside.append((rate > 0) & (rate < 0.055))
            if k == STEPS - STEPS // 12:
                paths.notices.append(State(live[1:].astype(float) - SHIFT, factor, deflator))
            if k == STEPS:
                break
            y = y * np.exp(-reversion * step) + variance_of_y(step) ** 0.5 * normals()
            before, factor = factor, np.exp(y - variance_of_y(year + (k + 1) * step) / 2)
            # The vol is independent of the rates, so a step may take its mean square.
            average = np.sqrt((before**2 + factor**2) / 2).astype(np.float32)
            ratio = live / start
            sigma = vol * np.minimum(average * ratio**skew, ceiling * np.minimum(ratio, 1))
            drift = earlier @ (sigma / (1 - SHIFT + live))
            log_vol, shock = sigma / live, root @ normals(len(live))
            live *= np.exp(log_vol * ((drift - log_vol / 2) * step + step**0.5 * shock))
        paths.in_range.append(np.trapezoid(np.array(inside, float), dx=step, axis=0))
    return paths


class Decision(NamedTuple):
    """Exercise drops the flows from `year` on, and brings the deflated `proceeds` in their place.
    The holder sees `state`, and any `extra` features."""

    year: int
    state: State
    proceeds: np.ndarray
    extra: tuple = ()


class Trade(NamedTuple):
    """Deflated `flows` to us by year, for a notional of 1. `holder` is 1 if we decide, and -1 if
    the other party does."""

    flows: list
    decisions: tuple[Decision, ...] = ()
    holder: int = -1


def trades_on(paths):
    states, years = paths.starts, range(YEARS)
    fixings = [state.rates[0] for state in states]
    # A payment at each year's end.
    paid = [state.deflator / (1 + state.rates[0]) for state in states]
    cms10, cms2 = ([state.swap_rate(tenor) for state in states] for tenor in (10, 2))
    spreads = [long - short for long, short in zip(cms10, cms2, strict=True)]
    nothing, fifth = 0 * paid[0], states[5]

    def swap(coupons):
        return [(coupons[k] - fixings[k]) * paid[k] for k in years]

    def callable_swap(coupons, extra):
        calls = (Decision(k, states[k], nothing, (extra[k],)) for k in range(1, YEARS))
        return Trade(swap(coupons), tuple(calls))

    def bermudan(notionals, fees):
        swaps = {k: states[k].payer_swap(0.04, notionals[k:]) - fee for k, fee in fees.items()}
        rights = (Decision(k, states[k], x * states[k].deflator, (x,)) for k, x in swaps.items())
        return Trade([nothing] * YEARS, tuple(rights), holder=1)

    snowball, tarn, left = [nothing + 0.06], [], nothing + 0.15
    for k in range(1, YEARS):
        snowball.append(np.clip(snowball[-1] + 0.04 - fixings[k], 0, 0.1))
    for k in years:
        coupon = np.minimum(np.maximum(0.12 - 2 * fixings[k], 0), left)
        tarn.append((left > 0) * (coupon - fixings[k]) * paid[k])
        left = left - coupon

    step_up = [x * paid[k] for k, x in enumerate((0.045, 0.0475, 0.05, 0.0525, 1.055))]
    notices = (Decision(k, paths.notices[k - 1], states[k].deflator) for k in range(1, 5))

    credit = np.exp(-0.005 * np.arange(YEARS + 1))
    coupons = [0.05, 0.05, *(np.clip(4 * x, 0, 0.08) for x in spreads[2:])]
    note = [(coupons[k] + (k == YEARS - 1)) * paid[k] * credit[k + 1] for k in years]
    redemptions = (
        Decision(k, states[k], states[k].deflator * credit[k], (coupons[k],))
        for k in range(2, YEARS)
    )

    strike = (BONDS[5] - BONDS[15]) / BONDS[6:16].sum() + 0.005
    steepener = [np.clip(4 * x + 0.04, 0, 0.08) for x in spreads]
    amortising = bermudan([1] * 4 + [0.7] * 3 + [0.4] * 3, {1: 0.002, 2: 0.0015, 3: 0.001, 5: 0})
    premium = nothing - 0.01 * discount(7 / 365)
    return {
        "swaption": Trade([np.maximum(fifth.payer_swap(strike, [1] * 10), 0) * fifth.deflator]),
        "cms_option": Trade([np.maximum(cms10[5] - 0.045, 0) * paid[5]]),
        "cms_spread_option": Trade([np.maximum(spreads[5] - 0.0025, 0) * fifth.deflator]),
        "cms_swap": Trade(swap([np.minimum(x, 0.07) - 0.001 for x in cms10])),
        "tarn": Trade(tarn),
        "bermudan_swaption": bermudan([1] * YEARS, dict.fromkeys(range(1, YEARS), 0)),
        "amortising_bermudan": amortising._replace(flows=[premium, *amortising.flows[1:]]),
        "callable_fixed_note": Trade(step_up, tuple(notices)),
        "callable_steepener": callable_swap(steepener, steepener),
        "formula_note": Trade(note, tuple(redemptions)),
        "range_accrual": callable_swap(
            [0.06 * x for x in paths.in_range], [np.tanh((x - 0.055) / 0.005) for x in fixings]
        ),
        "snowball": callable_swap(snowball, snowball),
    }


def features_of(decision):
    rates, left = decision.state.rates, YEARS - decision.year
    levels = rates[0], rates[:2].mean(0), rates[:left].mean(0), rates[:10].mean(0), rates.mean(0)
    bounded = [np.tanh((x - 0.04) / 0.06) for x in levels]
    return np.array([*bounded, np.log(decision.state.vol_factor), *decision.extra], np.float32)


def quadratics(features):
    terms = [np.ones(features.shape[1]), *features.astype(float)]
    return np.array([a * b for a, b in combinations_with_replacement(terms, 2)])


def least_squares(terms, target):
    scale = np.sqrt((terms**2).mean(axis=1))
    scaled = terms / scale[:, None]
    return np.linalg.lstsq(scaled @ scaled.T, scaled @ target, rcond=1e-12)[0] / scale


class Rule(NamedTuple):
    """The gain from exercise, by a regression on all paths. Where that is within `near` of zero, a
    second regression on just such paths decides."""

    broad: np.ndarray
    near: float
    close: np.ndarray

    @classmethod
    def fitted(cls, terms, gain):
        broad = least_squares(terms, gain)
        distance = np.abs(broad @ terms)
        is_close = distance <= (near := np.quantile(distance, 0.35))
        return cls(broad, near, least_squares(terms[:, is_close], gain[is_close]))

    def exercises(self, terms):
        first = self.broad @ terms
        return np.where(np.abs(first) <= self.near, self.close @ terms, first) > 0


def tables_of(trade):
    """All that `value_of` reads, as arrays whose last axis is the path."""
    tables = {"flows": np.array(trade.flows)}
    for each in trade.decisions:
        tables[each.year] = np.vstack((each.proceeds, each.state.deflator, features_of(each)))
    return tables


def value_of(tables, holder, rules):
    """Each path's deflated value. A rule that `rules` lacks is fitted on these paths, and added."""
    value = 0.0
    for year in reversed(range(len(tables["flows"]))):
        value = value + tables["flows"][year]
        if year in tables:
            proceeds, deflator, terms = *tables[year][:2], quadratics(tables[year][2:])
            if year not in rules:
                rules[year] = Rule.fitted(terms, holder * (proceeds - value) / deflator)
            value = np.where(rules[year].exercises(terms), proceeds, value)
    return value


def fitted_rules(draws):
    batches, holders = {}, {}
    for _ in range(FITTING_BATCHES):
        for name, trade in trades_on(simulate(draws)).items():
            batches.setdefault(name, []).append(tables_of(trade))
            holders[name] = trade.holder
    rules = {name: {} for name in batches}
    for name, own in batches.items():
        joined = {key: np.hstack([each[key] for each in own]) for key in own[0]}
        value_of(joined, holders[name], rules[name])
    return rules


def estimate(means):
    error = np.std(means, ddof=1) / len(means) ** 0.5
    return {"pv": round(NOTIONAL * np.mean(means)), "std_error": round(NOTIONAL * error)}


def main():
    draws = np.random.default_rng(0)
    rules = fitted_rules(draws)
    values, unexercised = ({name: [] for name in rules} for _ in range(2))
    for _ in range(PRICING_BATCHES):
        for name, trade in trades_on(simulate(draws)).items():
            values[name].append(value_of(tables_of(trade), trade.holder, rules[name]).mean())
            unexercised[name].append(sum(trade.flows).mean())
    found = {name: estimate(values[name]) for name in rules}
    for name in (name for name in rules if rules[name]):
        found[name]["unexercised"] = estimate(unexercised[name])
    VALUES_FILE.write_text(json.dumps(found, indent=2) + "\n")


if __name__ == "__main__":
    main()

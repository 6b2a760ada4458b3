"""The simulated normal vols of many swaptions, caps and CMS options, on shared paths.

Every option is written as one on a floating leg F against an annuity A, both divided by the
numeraire. With K the strike, and w = 1 (a call) from the forward up and -1 (a put) below it,

    price = E[max(w (F - K A), 0)] / A(0)

The swap F - K A is a control variate. Bachelier's formula turns the price into a normal vol, and a
cap's caplets are summed and turned into one flat vol. Standard errors come from the spread between
the `REPLICATES` independently scrambled sets of Sobol points.
"""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import vectorised
from sabrlmm.calibration.options import Options
from sabrlmm.calibration.targets import CapTarget, RateTarget, Target
from sabrlmm.market import Market, Schedule
from sabrlmm.model import Model
from sabrlmm.model.bond_portfolios import BondPortfolio, annuity_bonds, swap_rate, zero_bonds
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.parameters import parameters_of
from sabrlmm.options.vanilla import vol_from_time_value
from sabrlmm.paths._fastmath import lesser
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import error_of
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.observations import PortfolioValue, holdings
from sabrlmm.paths.time_grid import DEFAULT_STEPS, MainSteps, StepsPerYear
from sabrlmm.products import CMS_TAIL

# Paths a batch: its observations stay in cache. Batches a task: progress is told between tasks.
_BATCH, _TASK = 256, 32
# A seed of the calibrator's own. Its streams are none that a price uses, whatever the price's seed.
_SEED, _FIRST_STREAM = 0, 1 << 62
_SHORT = 1.1  # years
# Where no path pays, the controls leave a value below this, with no error to show it up.
_ROUNDING = 1e-12


class Measured(NamedTuple):
    """By strike, target after target. A vol is NaN where too few paths end in the money. A CMS
    target's forward includes its convexity, and a cap's is NaN."""

    vols: FloatArray
    std_errors: FloatArray
    forwards: FloatArray

    def part(self, start: int, stop: int) -> "Measured":
        return Measured(*(each[start:stop] for each in self))


class Measurer:
    """For models on the curves and the grid of `model`. `progress` is told of each batch's paths.

    Short expiries have paths of their own. Sobol points are then spent on their few steps, so that
    half as many paths leave less noise.
    """

    def __init__(
        self, model: Model, targets: Sequence[Target], threads: int, progress: Callable[[int], None]
    ) -> None:
        expiries = [
            each.node.expiry if isinstance(each, CapTarget) else each.expiry for each in targets
        ]
        is_short = np.array(expiries) < _SHORT
        self._is_short = np.repeat(is_short, [len(each.vols) for each in targets])
        self._books = {
            short: _Book(model, list(compress(targets, is_short == short)), threads, progress)
            for short in set(is_short.tolist())
        }

    def measure(
        self,
        dynamics: Dynamics,
        paths: int,
        stream: int,
        steps_per_year: StepsPerYear = DEFAULT_STEPS,
    ) -> Measured:
        """The same `stream` gives the same draws. `steps_per_year` sets the lengths of the time
        steps.
        """
        found = np.empty((len(Measured._fields), len(self._is_short)))
        for short, book in self._books.items():
            own = max(paths // 2, 1) if short else paths
            found[:, self._is_short == short] = book.measure(
                dynamics, own, 2 * stream + short, steps_per_year
            )
        return Measured(*found)


class _Book:
    """The options that share one set of paths, each on floating - strike * annuity.

    A batch of paths is an array `[row, path]` of values over the numeraire. Its rows are, in order:

    - the observations: each a portfolio of zero bonds at one time, as the evolver gives it;
    - the floating leg of each compounded caplet;
    - the floating leg of each CMS target, which is its fixing times the bond that it pays on. That
      bond is its annuity.

    The last two kinds are not linear in bonds, and are computed from the observations.
    """

    def __init__(
        self, model: Model, targets: Sequence[Target], threads: int, progress: Callable[[int], None]
    ) -> None:
        self._model, self._threads, self._progress = model, threads, progress
        self.options = Options(model.market, targets)
        smiles, compounded = self.options.smiles, self.options.compounded
        self.cms = np.array([smile.cms for smile in smiles])
        observations: list[PortfolioValue] = []
        rows: dict[Hashable, int] = {}

        def row(time: float, portfolio: BondPortfolio) -> int:
            key = time, np.append(portfolio.times, portfolio.values).round(9).tobytes()
            if key not in rows:
                rows[key] = len(observations)
                observations.append(PortfolioValue(time, portfolio))
            return rows[key]

        def bond(time: float, maturity: float) -> int:
            return row(time, zero_bonds(model.market, maturity))

        self._ratios: dict[int, list[tuple[int, int]]] = {}
        # By smile, five rows: the floating leg and the annuity of its first swap, those of its
        # second (the first again if it is no spread), and the annuity that the option pays on.
        # `signs` and `par_rates` have a column for each swap; a missing swap has a sign of 0.
        self.sources = np.zeros((len(smiles), 5), dtype=np.int64)
        self.signs, self.par_rates = np.zeros((2, len(smiles), 2))
        for index, smile in enumerate(smiles):
            rates = smile.rates[0], smile.rates[-1]
            if period := compounded.get(index):
                # The period's growth is a product of ratios of bonds, kept as pairs of rows.
                start, end = float(period.start[0]), float(period.end[0])
                self._ratios[index] = [(bond(start, start), bond(end, end))] + [
                    (bond(sold, maturity), bond(bought, maturity))
                    for bought, sold, maturity in holdings(model.grid, start, end, end)
                ]
                self.sources[index] = row(end, annuity_bonds(model.market, period))
            else:
                legs = [portfolio for rate in rates for portfolio in (rate.floating, rate.annuity)]
                paid = (
                    bond(smile.expiry, smile.expiry)
                    if smile.cms
                    else row(smile.expiry, rates[0].annuity)
                )
                self.sources[index] = [*(row(smile.expiry, leg) for leg in legs), paid]
            self.signs[index] = 1.0, -float(smile.is_spread)
            self.par_rates[index] = [rate.forward for rate in rates]
        self._observations = observations
        self.today = np.array([each.portfolio.value for each in observations])
        self.caplets = np.array(list(compounded), dtype=np.int64)
        self.growths = np.array([_growth(model.market, each) for each in compounded.values()])
        # `ratios` is `[caplet, factor, 2]`, padded with row 0 over itself.
        most = max(map(len, self._ratios.values()), default=0)
        self.ratios = np.array(
            [own + [(0, 0)] * (most - len(own)) for own in self._ratios.values()]
        )
        derived = np.append(self.caplets, np.flatnonzero(self.cms))
        self.rows = len(observations) + len(derived)
        # By smile: the rows of F and of A.
        self.legs = self.sources[:, [0, 4]]
        self.legs[derived, 0] = np.arange(len(observations), self.rows)

        self.owners, self.offsets = self.options.owners, self.options.offsets
        self.sides = np.where(self.offsets >= 0.0, 1.0, -1.0)

    def measure(
        self,
        dynamics: Dynamics,
        paths: int,
        stream: int,
        steps_per_year: StepsPerYear = DEFAULT_STEPS,
    ) -> Measured:
        # a) Set up the paths.
        model = replace(self._model, parameters=parameters_of(dynamics))
        steps = MainSteps.of(
            dynamics.knots, steps_per_year, max(each.time for each in self._observations)
        )
        draws: dict[str, Any] = {"seed": _SEED, "stream": _FIRST_STREAM + stream}
        evolver = Evolver(
            model, self._observations, times=steps.times, bridge_times=steps.nominal, **draws
        )
        # b) Fix the strikes.
        forwards = self.par_rates[:, 0]
        if self.cms.any():  # these are struck from their means, so those are needed first
            forwards = self._forwards(self._values(evolver, 0, 8 * _BATCH).mean(axis=1))
        strikes, firsts = forwards[self.owners] + self.offsets, range(0, paths, _BATCH * _TASK)
        options, legs = np.zeros((len(strikes), REPLICATES)), np.zeros((self.rows, REPLICATES))
        # c) Sum the payoffs and the rows over the paths, with a column for each replicate.
        pool = ThreadPoolExecutor(self._threads)
        try:
            # Sums merge in path order, so the number of threads changes no bit.
            for more_options, more_legs in pool.map(partial(self._sums, evolver, strikes), firsts):
                options += more_options
                legs += more_legs
                self._progress(_BATCH * _TASK)
        finally:
            pool.shutdown(cancel_futures=True)
        # d) Turn their means into vols.
        each = len(firsts) * _BATCH * _TASK / REPLICATES
        return self._vols(strikes, options / each, legs / each)

    def _sums(
        self, evolver: Evolver, strikes: FloatArray, first: int
    ) -> tuple[FloatArray, FloatArray]:
        """One task's sums, from path `first` on: `[option, replicate]` and `[row, replicate]`."""
        options, legs = np.zeros((len(strikes), REPLICATES)), np.zeros((self.rows, REPLICATES))
        rows = self.legs[self.owners]
        for batch in range(_TASK):
            values = self._values(evolver, first + batch * _BATCH, _BATCH)
            _accumulate(values, rows, strikes, self.sides, options, legs)
        return options, legs

    def _forwards(self, means: FloatArray) -> FloatArray:
        """Par rates; or CMS rates from the rows' means, with the swaps as control variates."""
        par = (self.signs * self.par_rates).sum(axis=1)
        floating, annuities = self.sources[:, [0, 2]], self.sources[:, [1, 3]]
        swaps = (means[floating] - self.par_rates * means[annuities]) / self.today[annuities]
        fixing, bond = self.legs.T
        excess = (means[fixing] - par * means[bond]) / self.today[bond]
        return np.asarray(par + self.cms * (excess - (self.signs * swaps).sum(axis=1)))

    def _vols(self, strikes: FloatArray, options: FloatArray, legs: FloatArray) -> Measured:
        """From each replicate's mean payoffs, `options`, and its means of the rows, `legs`."""
        floating, fixed = self.legs[self.owners].T
        forward, annuity = self._forwards(legs.mean(axis=1))[self.owners], self.today[fixed, None]
        expiry = self.options.expiries
        values = options / annuity
        # a) Each replicate's error on the swap, whose value is known, and its time value.
        swaps = (legs[floating] - strikes[:, None] * legs[fixed]) / annuity
        swap_errors = self.sides[:, None] * (swaps - (forward - strikes)[:, None])
        values -= np.maximum(self.sides * (forward - strikes), 0.0)[:, None]
        # b) The swap is a control variate. Its coefficient is the size of the option's Bachelier
        # delta, at a first estimate of the vol.
        rough = vol_from_time_value(forward, strikes, expiry, values.mean(axis=1))
        distance = np.abs(self.offsets) / np.maximum(rough * np.sqrt(expiry), 1e-12)
        values -= ndtr(-distance)[:, None] * swap_errors
        # c) Imply the vols, and again one standard error higher for their own errors.
        mean, error = _mean_and_error(values)
        vols, higher = (
            vol_from_time_value(forward, strikes, expiry, each) for each in (mean, mean + error)
        )
        # d) Sum a cap's caplets within each replicate, as their errors are correlated.
        if (quotes := self.options).is_cap.any():
            of_caps, cap_errors = _mean_and_error(
                np.array([quotes.cap_sums(x) for x in values.T]).T
            )
            vols = quotes.by_quote(vols, quotes.flat_vols(of_caps))
            higher = quotes.by_quote(higher, quotes.flat_vols(of_caps + cap_errors))
            mean, error = quotes.by_quote(mean, of_caps), quotes.by_quote(error, cap_errors)
            forward = quotes.by_quote(forward, np.full(len(of_caps), np.nan))
        # e) Keep only the vols whose time value stands clear of its noise.
        significant = np.where(mean > 4.0 * error + _ROUNDING, 1.0, np.nan)
        return Measured(significant * vols, significant * (higher - vols), forward)

    def _values(self, evolver: Evolver, first: int, count: int) -> FloatArray:
        """`[row, path]`, for `count` paths from `first` on."""
        values, observed = np.empty((self.rows, count)), len(self.today)
        evolver.fill(first, values[:observed])
        if len(self.caplets):
            _compound(
                values[observed:], values, self.ratios, self.sources[self.caplets, 4], self.growths
            )
        caps = self.par_rates[self.cms] + CMS_TAIL
        _cms_fixings(values, self.sources[self.cms], self.signs[self.cms, 1], caps)
        return values


def rehearse(model: Model) -> None:
    """Run a measure's kernels on a few paths, so that they are compiled before they are needed."""
    rate = swap_rate(model.market, model.market.swap_schedule(1.0, 1.0))
    target = RateTarget.unquoted((rate,), (1.0,), np.zeros(1), cms=True)
    Measurer(model, [target], 1, lambda _: None).measure(model.dynamics, 1, stream=0)


def _growth(market: Market, period: Schedule) -> tuple[float, float]:
    """The index's growth over a period, relative to the discount curve's; and the accrual."""
    start, end = market.discount_curve.discount([period.start[0], period.end[0]])
    grown = 1.0 + period.accrual * market.forward_rates(period, compounded=True)
    return float(grown[0] * end / start), float(period.accrual[0])


def _mean_and_error(replicates: FloatArray) -> tuple[FloatArray, FloatArray]:
    return replicates.mean(axis=1), error_of(replicates)


@vectorised
def _compound(
    legs: FloatArray, values: FloatArray, ratios: IntArray, annuities: IntArray, terms: FloatArray
) -> None:
    """Fill the floating leg of each compounded caplet. `terms` are as `_growth` gives them."""
    for index in range(len(ratios)):
        leg, annuity = legs[index], values[annuities[index]]
        factor, accrual = terms[index, 0], terms[index, 1]
        leg[:] = factor
        for above, below in ratios[index]:
            top, bottom = values[above], values[below]
            for path in range(len(leg) if above != below else 0):
                leg[path] *= top[path] / bottom[path]
        for path in range(len(leg)):
            leg[path] = (leg[path] - 1.0) / accrual * annuity[path]


@vectorised
def _cms_fixings(
    values: FloatArray, sources: IntArray, signs: FloatArray, caps: FloatArray
) -> None:
    """Fill the last rows with each CMS target's fixing, times its bond. Each swap rate is capped,
    by the tail rule that the formulas use too."""
    for index in range(len(sources)):
        rows, fixing = sources[index], values[len(values) - len(sources) + index]
        a, b, c, d, bond = (
            values[rows[0]], values[rows[1]], values[rows[2]], values[rows[3]], values[rows[4]],
        )  # fmt: skip
        first_cap, second_cap, sign = caps[index, 0], caps[index, 1], signs[index]
        for path in range(len(fixing)):
            first, second = a[path] / b[path], c[path] / d[path]
            fixing[path] = (lesser(first_cap, first) + sign * lesser(second_cap, second)) * bond[
                path
            ]


@vectorised
def _accumulate(
    values: FloatArray,
    rows: IntArray,
    strikes: FloatArray,
    sides: FloatArray,
    options: FloatArray,
    legs: FloatArray,
) -> None:
    """Add a batch's rows to `legs` and its payoffs to `options`. Path p belongs to replicate p
    modulo `REPLICATES`."""
    for row in range(len(values)):
        for replicate in range(REPLICATES):
            total = 0.0
            for point in range(_BATCH // REPLICATES):
                total += values[row, point * REPLICATES + replicate]
            legs[row, replicate] += total
    for option in range(len(strikes)):
        floating, annuity = values[rows[option, 0]], values[rows[option, 1]]
        side, strike = sides[option], strikes[option]
        for replicate in range(REPLICATES):
            total = 0.0
            for point in range(_BATCH // REPLICATES):
                path = point * REPLICATES + replicate
                payoff = side * (floating[path] - strike * annuity[path])
                total += payoff if payoff > 0.0 else 0.0
            options[option, replicate] += total

"""How noisy simulated Greeks are: when to stop, and when to warn.

noise of a ladder = norm of its buckets' standard errors / norm of their values
"""

import math
from collections.abc import Collection, Iterator, Mapping

from sabrlmm.errors import Notice
from sabrlmm.risk.results import Greeks

# A ladder's noise is the length of its standard errors over that of its values. Delta's may be this
# share of the others' limit, or else this much: most trades' deltas are far quieter than that.
_DELTA_SHARE, _DELTA_LIMIT = 1 / 3, 0.015
# With more noise than this, a ladder should not be hedged on.
_NOISY = 0.25
# With more than this it cannot be told from nothing, as a swap's vega cannot.
_ALL_NOISE = 0.75


def _noises(greeks: Greeks) -> Iterator[tuple[str, float]]:
    for name in greeks.totals:
        buckets = getattr(greeks, name)
        if size := math.hypot(*(each.value for each in buckets)):
            yield name, math.hypot(*(each.std_error for each in buckets)) / size


def has_converged(greeks: Greeks, level: float) -> bool:
    """Whether each ladder is within its limit, or is all noise, which more paths would not mend.

    `level` is the limit for all but delta.
    """
    return all(
        noise <= (max(_DELTA_SHARE * level, _DELTA_LIMIT) if name == "delta" else level)
        or noise > _ALL_NOISE
        for name, noise in _noises(greeks)
    )


def noisy_ladders(watched: Collection[Greeks]) -> list[Notice]:
    """A warning if any ladder is too noisy to hedge on."""
    noisy = [(noise, name) for each in watched for name, noise in _noises(each) if noise > _NOISY]
    if not noisy:
        return []
    names = " and ".join(sorted({name for _, name in noisy}))
    detail = (
        f"noise makes up as much as {min(max(noisy)[0], 1.0):.0%} of a ladder of {names}; do not "
        "hedge a bucket that is `in_noise`, and for more of them give more `paths`"
    )
    return [Notice(code="noisy_greeks", detail=detail)]


def missed_targets(watched: Collection[Greeks], targets: Mapping[str, float]) -> list[Notice]:
    """A warning for each Greek that has a bucket, or a total, above its target error."""
    notices = []
    for name, target in targets.items():
        figures = (each for own in watched for each in (*getattr(own, name), own.totals[name]))
        if (worst := max(each.std_error or 0.0 for each in figures)) > target:
            detail = (
                f"after all its paths the largest standard error of {name} is {worst:.3g}, above "
                f"the target of {target:.3g}; allow more paths"
            )
            notices.append(Notice(code="target_error_missed", detail=detail))
    return notices

"""What a job needs of a worker's memory and of the store's."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from sabrlmm.calibration.response import methods_of
from sabrlmm.calibration.size import FitSize, fit_size
from sabrlmm.model import Model
from sabrlmm.risk.run import RiskRun
from sabrlmm.simulation.chunked import next_checkpoint
from sabrlmm_service import limits
from sabrlmm_service.costs import MEGABYTE, Cost
from sabrlmm_service.store.ledger import Plan

# A job's record, its messages, and the store's own overhead on small values.
_SMALLEST_JOB = 2**14
_FEWEST_AHEAD = 4

_FITS: WeakKeyDictionary[Model, int] = WeakKeyDictionary()


class Needs(NamedTuple):
    plan: Plan
    reserved: int

    @property
    def memory(self) -> float:
        return self.plan.megabytes * MEGABYTE


def fit_bytes(model: Model) -> int:
    """What carrying Greeks to the quotes takes, or a refit for a scenario."""
    if model not in _FITS:
        _FITS[model] = fit_size(methods_of(model)).working if model.calibration else 0
    return _FITS[model]


def simulation_needs(model: Model, run: RiskRun, cost: Cost, workers: int) -> Needs:
    size, chunks = run.footprint(cost.buckets.greeks), run.chunk_count
    # Checkpoints are furthest apart at the end. Workers may run a little past one.
    gap = next_checkpoint(chunks, 2 * chunks) - chunks
    window = min(chunks, gap + max(2 * workers, _FEWEST_AHEAD))
    checking = 3 * size.merged + 2 * size.chunk + cost.reporting_bytes
    memory = cost.held_bytes + 2 * size.prepared + max(size.working, checking)
    memory += fit_bytes(model) if run.reads_fit else 0
    partial = cost.reply_bytes * (chunks > 1 and cost.reply_bytes < limits.PARTIAL_RESULT_BYTES)
    running = size.prepared + window * size.chunk + size.merged * (chunks > 1) + partial
    plan = Plan(
        preparations=run.preparation_count,
        chunks=chunks,
        window=window,
        megabytes=memory / MEGABYTE,
    )
    return Needs(plan, int(max(running, cost.reply_bytes)) + _SMALLEST_JOB)


def calibration_needs(size: FitSize, model_id: str, market_bytes: int) -> Needs:
    """A model holds a copy of its market."""
    megabytes = (size.working + 20 * market_bytes) / MEGABYTE
    plan = Plan(megabytes=megabytes, makes_model=model_id)
    return Needs(plan, size.stored + market_bytes + _SMALLEST_JOB)

"""What a job needs of a worker's memory and of the store's."""

from dataclasses import replace
from typing import NamedTuple

from sabrlmm.calibration.size import FitSize
from sabrlmm.risk.run import RiskRun
from sabrlmm.simulation.chunked import next_checkpoint
from sabrlmm_service import limits
from sabrlmm_service.costs.cost import MEGABYTE, Cost
from sabrlmm_service.store.ledger import Plan

# A job's record, its messages, and the store's own overhead on small values.
_SMALLEST_JOB = 2**14
_FEWEST_AHEAD = 4


class Needs(NamedTuple):
    plan: Plan
    reserved: int

    @property
    def memory(self) -> float:
        return self.plan.megabytes * MEGABYTE


def simulation_needs(run: RiskRun, cost: Cost, workers: int) -> Needs:
    chunks = run.chunk_count
    # Checkpoints are furthest apart at the end. Workers may run a little past one.
    gap = next_checkpoint(chunks, 2 * chunks) - chunks
    window = min(chunks, gap + max(2 * workers, _FEWEST_AHEAD))
    memory = replace(cost, working_bytes=max(cost.working_bytes, run.greek_bytes)).memory_bytes
    running = cost.prepared_bytes + window * cost.chunk_bytes
    if chunks > 1:
        running += cost.merged_bytes + min(cost.reply_bytes, limits.PARTIAL_RESULT_BYTES)
    plan = Plan(
        preparations=run.preparation_count,
        chunks=chunks,
        window=window,
        megabytes=memory / MEGABYTE,
    )
    if run.is_unsolved:  # that is one task, after which the job is planned again
        plan = Plan(megabytes=plan.megabytes)
    return Needs(plan, int(max(running, cost.reply_bytes)) + _SMALLEST_JOB)


def calibration_needs(size: FitSize, model_id: str, market_bytes: int) -> Needs:
    """A model holds a copy of its market."""
    megabytes = (size.working + 20 * market_bytes) / MEGABYTE
    plan = Plan(megabytes=megabytes, makes_model=model_id)
    return Needs(plan, size.stored + market_bytes + _SMALLEST_JOB)

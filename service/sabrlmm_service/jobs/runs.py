"""The run object that carries out a job, and when its chunks are combined."""

from collections.abc import Iterator

from sabrlmm.model import Model
from sabrlmm.simulation import SimulationRun
from sabrlmm_service.schemas.jobs import JobRequest
from sabrlmm_service.schemas.trades import to_trades

Run = SimulationRun

# Each combining reads every chunk so far. Spacing them by this ratio keeps the total linear.
_CHECKPOINT_GROWTH = 1.25


def run_for(model: Model, request: JobRequest) -> Run:
    """The one place that chooses a run object. Making it validates the request, and is cheap."""
    trades = to_trades(request.trades)
    return SimulationRun(model, trades, request.simulation.to_core(), request.upper_bound)


def checkpoints(chunk_count: int) -> Iterator[int]:
    """The numbers of chunks at which a result is published and `target_error` is tested.

    They do not depend on the order in which chunks arrive, so neither does where a job stops.
    """
    length = 1
    while length < chunk_count:
        yield length
        length = max(length + 1, int(length * _CHECKPOINT_GROWTH))
    yield chunk_count

"""The bodies of /v1/jobs."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field

from sabrlmm import simulation as core
from sabrlmm.engine import Pricer
from sabrlmm.paths import Sampler, Target
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import WHOLE, ModelId, Problem, Reply, Text
from sabrlmm_service.schemas.derived import result_reply
from sabrlmm_service.schemas.names import Page
from sabrlmm_service.schemas.prices import Valued, with_options
from sabrlmm_service.schemas.trades_base import CoreBody
from sabrlmm_service.store.ledger import Kind, Status

# The largest whole number that every JSON reader holds exactly.
_LARGEST_SEED = 2**53 - 1


class Simulation(CoreBody):
    core = core.Simulation

    paths: Annotated[int, Field(ge=1, le=limits.PATHS), WHOLE] | None = None
    """Default: 65,536. With `target_error` it is the most to use, by default 4,194,304.
    Left out, Greeks choose a number of their own."""
    seed: Annotated[int, Field(ge=0, le=_LARGEST_SEED), WHOLE] = 0
    steps_per_year: float | None = None
    sampler: Sampler = "sobol"
    target_error: float | dict[Target, float] | None = None
    """Stop once every trade's `std_error` is at or under this. `{"pv": 500, "vega": 20}` sets
    targets for Greeks too: for each of their buckets, and their total."""


if TYPE_CHECKING:
    _Options = Valued

    class SimulationResult(Reply):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Options = with_options(simulated=True)
    SimulationResult = result_reply(simulated=True)


class JobRequest(_Options):
    model_id: ModelId
    simulation: Simulation = Simulation()
    label: Text | None = Field(None, description="Your own text, by which GET /v1/jobs finds it.")
    pricer: Pricer = "simulation"
    """With `best`, a trade that has a formula is valued by it, from the market's quotes."""


class CalibrationResult(Reply):
    model_id: str


class JobSummary(Reply):
    id: str
    kind: Kind
    status: Status
    progress: float
    """From 0 to 1."""
    model_id: str
    """The model that it prices on, or that it makes."""
    label: str | None = None
    """As it was given."""
    explain_from: str | None = None
    """The earlier model, if it explains a change."""
    since: str | None = None
    """The earlier job, if it starts from one."""
    book_id: str | None = None
    """The stored book that it prices, if it does."""
    release: str | None = None
    """The version that ran it, and after a plus sign the hash of that one's sources."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: Problem | None = None
    """Why it failed."""

    @classmethod
    def from_stored(cls, job_id: str, job: Mapping[str, bytes]) -> Self:
        fields: dict[str, Any] = {
            name: job[name].decode() for name in ("kind", "status", "progress")
        }
        for name in ("created", "started", "finished"):
            stamp = job.get(name)
            fields[f"{name}_at"] = stamp and datetime.fromtimestamp(int(stamp) / 1000, UTC)
        stored = {"since": "since", "book_id": "book", "release": "version", "label": "label"}
        stored |= {} if job.get("since") else {"explain_from": "earlier"}
        fields |= {name: job.get(key, b"").decode() or None for name, key in stored.items()}
        for name in job.keys() & {"error", "result", "partial_result"}:
            fields[name] = json.loads(job[name])
        return cls(id=job_id, model_id=(job["makes"] or job["uses"]).decode(), **fields)


class Job(JobSummary):
    result: SimulationResult | CalibrationResult | None = None
    """Once it has succeeded."""
    partial_result: SimulationResult | None = None
    """Until then, the result of the paths so far, unless the book is valued in lots or that is over
    8 MB."""


class JobPage(Page):
    jobs: list[JobSummary]
    """Newest first."""

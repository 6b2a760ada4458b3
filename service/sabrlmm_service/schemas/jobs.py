"""The bodies of /v1/jobs."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import Field

from sabrlmm import simulation as core
from sabrlmm._views.results import PriceViews
from sabrlmm.errors import inside
from sabrlmm.risk import RiskResult
from sabrlmm.simulation.evolver import Sampler
from sabrlmm.simulation.settings import Target
from sabrlmm_service import limits
from sabrlmm_service.schemas.base import WHOLE, Estimate, ModelId, Notice, Problem, Reply, Schema
from sabrlmm_service.schemas.desk import Exposure, ExposureProfile, Solved
from sabrlmm_service.schemas.names import Page
from sabrlmm_service.schemas.prices import Book, SimulatedPrice, results_json
from sabrlmm_service.schemas.risk import Risk, Scenario
from sabrlmm_service.store.ledger import Kind, Status

# The largest whole number that every JSON reader holds exactly.
_LARGEST_SEED = 2**53 - 1


class Simulation(Schema):
    paths: Annotated[int, Field(ge=1, le=limits.PATHS), WHOLE] | None = None
    """Default: 65,536. With `target_error` it is the most to use, by default 4,194,304.
    Left out, Greeks choose a number of their own."""
    seed: Annotated[int, Field(ge=0, le=_LARGEST_SEED), WHOLE] = 0
    steps_per_year: float | None = None
    sampler: Sampler = "sobol"
    target_error: float | dict[Target, float] | None = None
    """Stop once every trade's `std_error` is at or under this. `{"pv": 500, "vega": 20}` sets
    targets for Greeks too: for each of their buckets, and their total."""

    def to_core(self) -> core.Simulation:
        with inside("simulation"):
            return core.Simulation(**self.model_dump())


class JobRequest(Book):
    model_id: ModelId
    simulation: Simulation = Simulation()
    upper_bound: bool = False
    """Also bound each exercise right from above, by nested simulation."""
    book_only: bool = False
    """Give Greeks and hedges for the book alone, which is quicker than for each trade too."""
    scenarios: Annotated[list[Scenario], Field(max_length=limits.SCENARIOS)] = Field(default=[])
    exposure: Exposure | None = None
    """Add the profile of what the trades, as one netting set, could be worth later."""

    @property
    def needs_flows(self) -> bool:
        return super().needs_flows or self.exposure is not None


class SimulationResult(Reply, PriceViews):
    paths: int
    seed: int
    results: list[SimulatedPrice]
    """In the order of the trades."""
    capped_paths: int
    """The paths on which the cap on local vol acted."""
    book: Risk | None
    """The Greeks, the scenarios and the explained change of all the trades together."""
    total: Estimate | None = None
    """The value of all the trades together. Null in a result that an earlier release stored."""
    solved: Solved | None = None
    """With `solve`."""
    exposure: ExposureProfile | None = None
    """With `exposure`."""
    warnings: list[Notice]

    @classmethod
    def json_of(cls, result: RiskResult) -> bytes:
        return results_json(cls, vars(result.with_prices()))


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
    explain_from: str | None = None
    """The earlier model, if it explains a change."""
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
        fields["explain_from"] = job.get("earlier", b"").decode() or None
        for name in job.keys() & {"error", "result", "partial_result"}:
            fields[name] = json.loads(job[name])
        return cls(id=job_id, model_id=(job["makes"] or job["uses"]).decode(), **fields)


class Job(JobSummary):
    result: SimulationResult | CalibrationResult | None = None
    """Once it has succeeded."""
    partial_result: SimulationResult | None = None
    """Until then, the result of the paths so far, unless it is over 8 MB."""


class JobPage(Page):
    jobs: list[JobSummary]
    """Newest first."""

"""Writes a job as the JSON of a reply. A result may be large, so its stored JSON is passed on in
pieces. It is parsed only for a download, or if an earlier format stored it."""

from collections.abc import Iterator, Mapping

import pydantic_core
from fastapi import Response
from starlette.responses import StreamingResponse

from sabrlmm_service.schemas.derived import results_adapter
from sabrlmm_service.schemas.jobs import Job, JobSummary, SimulationResult
from sabrlmm_service.store.formats import FORMAT
from sabrlmm_service.store.ledger import Ledger
from sabrlmm_service.store.script import PIECE

_RESULTS = ("partial_result", "result")


class JobReply:
    """`stored` is as `Ledger.view` gives it."""

    def __init__(self, ledger: Ledger, job_id: str, stored: Mapping[str, bytes]) -> None:
        self._ledger, self.id, self._stored = ledger, job_id, stored
        self.status = stored["status"].decode()
        self.result_bytes = int(stored.get("result.bytes", len(stored.get("result", b""))))
        # An earlier format's result lacks later fields, which its schema fills in.
        self.is_parsed = int(stored["format"]) < FORMAT

    def result_pieces(self) -> Iterator[bytes]:
        yield self._stored.get("result", b"null")
        if "result.bytes" in self._stored:
            for number in range(1, -(-self.result_bytes // PIECE)):
                yield self._ledger.result_piece(self.id, number)

    def result(self) -> SimulationResult | None:
        stored = pydantic_core.from_json(b"".join(self.result_pieces()))
        if not stored or "results" not in stored:
            return None
        parse, written = results_adapter(SimulationResult).validate_python, stored["results"]
        # Each is let go as it is parsed, so that the two forms are never both whole.
        results = [parse([written.pop()])[0] for _ in range(len(written))][::-1]
        return SimulationResult.model_validate(stored).model_copy(update={"results": results})

    def about(self) -> dict[str, object]:
        rest = {name: value for name, value in self._stored.items() if name not in _RESULTS}
        shown = {"release", "model_id", "book_id", "since", "explain_from"}
        return {"job_id": self.id} | JobSummary.from_stored(self.id, rest).model_dump(include=shown)

    def pieces(self) -> Iterator[bytes]:
        if self.is_parsed:
            yield Job.from_stored(self.id, self._stored).model_dump_json().encode()
            return
        rest = {name: value for name, value in self._stored.items() if name not in _RESULTS}
        yield JobSummary.from_stored(self.id, rest).model_dump_json().encode()[:-1] + b',"result":'
        yield from self.result_pieces()
        yield b',"partial_result":' + self._stored.get("partial_result", b"null") + b"}"

    def response(self, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
        if "result.bytes" in self._stored:
            return StreamingResponse(self.pieces(), status, headers, "application/json")
        return Response(b"".join(self.pieces()), status, headers, "application/json")

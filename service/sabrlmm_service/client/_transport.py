"""The client's HTTP layer. It sends the key, retries a request through an outage or a full queue,
and raises a refusal as a `ServiceError`."""

import time
from collections.abc import Sequence
from typing import Any

import httpx
from pydantic import ValidationError
from tenacity import RetryCallState, Retrying, retry_if_exception, wait_random_exponential

from sabrlmm_service.local import served_on
from sabrlmm_service.schemas.base import FieldError, Problem, Question

_PASSING = (429, 502, 503, 504)
_BACK_OFF = wait_random_exponential(multiplier=0.1, min=0.05, max=5.0)
_TIMEOUT = httpx.Timeout(300, connect=5)
_OWN_MACHINE = ("localhost", "127.0.0.1", "::1")


class ServiceError(Exception):
    """A refusal, a failed or cancelled job, or no answer. `errors` names each bad field.

    `status` is the HTTP status, or None where there was none. An import's `questions` name the
    options that would settle it.
    """

    questions: Sequence[Question] = ()
    # Only if it may pass: the seconds that the service asked us to wait.
    retry_after: float

    def __init__(
        self, detail: str, status: int | None = None, errors: Sequence[FieldError] = ()
    ) -> None:
        super().__init__(detail, status, errors)
        self.detail, self.status, self.errors = detail, status, list(errors)

    def __str__(self) -> str:
        lines = [f"{e.pointer}: {e.detail}" if e.pointer else e.detail for e in self.errors]
        return "\n".join(lines) or self.detail


def error_from(problem: Problem) -> ServiceError:
    error = ServiceError(problem.detail, problem.status, problem.errors)
    error.questions = problem.questions
    return error


def _authorisation(api_key: str | None) -> dict[str, str]:
    """A key that is read from a file ends in a newline. No message may show a key."""
    key = (api_key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise ValueError("api_key has a line break or another character that no key has")
    return {"Authorization": f"Bearer {key}"} if key else {}


def _with_own_key(request: httpx.Request) -> httpx.Request:
    """Sign a request to this user's own `sabrlmm serve`. It is looked for each time, since another
    user may have its port once it stops."""
    if request.url.host in _OWN_MACHINE and (served := served_on(request.url.port or 80)):
        host = httpx.URL(served.url).host
        if request.url.host in (host, "localhost") and (key := served.key()):
            request.url = request.url.copy_with(host=host)  # localhost is two addresses
            request.headers.update(_authorisation(key))
    return request


class Transport:
    """Every request may be sent twice: ids are hashes of content, and jobs carry a key."""

    def __init__(self, url: str, api_key: str | None, retry_seconds: float) -> None:
        if not url.startswith(("http://", "https://")):
            raise ServiceError("give the service's URL with its scheme: http://127.0.0.1:8000")
        self._retry_seconds = retry_seconds
        self._http = httpx.Client(
            base_url=url,
            headers=(headers := _authorisation(api_key)),
            auth=None if headers else _with_own_key,
            timeout=_TIMEOUT,
            trust_env=httpx.URL(url).host not in _OWN_MACHINE,  # a proxy has its own localhost
        )

    def close(self) -> None:
        self._http.close()

    def send(self, method: str, path: str, **request: Any) -> httpx.Response:
        failed_at = list[float]()

        def is_too_late(state: RetryCallState) -> bool:
            # Counted from the first failure, which may come late in a long wait.
            failed_at.append(time.monotonic())
            return failed_at[-1] + state.upcoming_sleep > failed_at[0] + self._retry_seconds

        passing = retry_if_exception(lambda error: hasattr(error, "retry_after"))
        retrying = Retrying(retry=passing, wait=_pause, stop=is_too_late, reraise=True)
        return retrying(self._send_once, method, path, request)

    def _send_once(self, method: str, path: str, request: dict[str, Any]) -> httpx.Response:
        try:
            reply = self._http.request(method, path, **request)
        except httpx.TransportError as cause:
            if isinstance(cause, httpx.ReadTimeout) and method == "POST":
                # The service has dropped that work, and would only begin it again.
                raise ServiceError(f"{path} took too long; send smaller requests") from None
            host = self._http.base_url.netloc.decode()
            error = ServiceError(f"no answer from {host} ({cause}); is the service running?")
            error.retry_after = 0.0
            raise error from None
        if reply.is_success:
            return reply
        error = _refusal(reply)
        if reply.status_code in _PASSING:
            after = reply.headers.get("retry-after", "")
            error.retry_after = float(after) if after.isdecimal() else 0.0
        raise error


def _pause(state: RetryCallState) -> float:
    error: Any = state.outcome and state.outcome.exception()
    return max(_BACK_OFF(state), float(error.retry_after))


def _refusal(reply: httpx.Response) -> ServiceError:
    try:
        return error_from(Problem.model_validate_json(reply.content))
    except ValidationError:  # from a proxy, or from some other service
        detail = f"{reply.url.path} answered {reply.status_code} {reply.reason_phrase}"
        return ServiceError(detail, reply.status_code)

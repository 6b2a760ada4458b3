"""The exceptions by which the service refuses a request, one for each HTTP status. Bad input is not
among them: it raises the core's `InputError`."""


class RefusalError(Exception):
    """A request turned down with `status`; `retry_after` says in how many seconds to try again."""

    status = 400
    retry_after: int | None = None

    def __init__(self, detail: str, *field: str | int) -> None:
        super().__init__(detail)
        self.detail = detail
        self.field = field


class UnauthorizedError(RefusalError):
    status = 401


class ForbiddenError(RefusalError):
    status = 403


class NotFoundError(RefusalError):
    status = 404


class SlowBodyError(RefusalError):
    status = 408


class ConflictError(RefusalError):
    status = 409


class TooLargeError(RefusalError):
    status = 413


class QueueFullError(RefusalError):
    status = 429
    retry_after = 5


class UnavailableError(RefusalError):
    status = 503
    retry_after = 2

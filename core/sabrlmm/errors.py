"""What the library raises, and what it warns of."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

__all__ = ["BadTradesError", "ComputationError", "InputError", "Notice"]

_MOST_SHOWN = 20


class InputError(ValueError):
    """Bad input. `field` is the path to it; `detail` says why, and what would work."""

    def __init__(self, detail: str, *field: str | int) -> None:
        super().__init__(detail, *field)
        self.detail = detail
        self.field = field

    def __str__(self) -> str:
        where = "/".join(map(str, self.field))
        return f"{where}: {self.detail}" if where else self.detail


class WrongTypeError(InputError, TypeError):
    """An argument of the wrong class. It is also a TypeError."""

    pass


class BadTradesError(InputError):
    """Faults in several trades. `errors` has them all; `detail` and `field` are the first's."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(errors[0].detail, *errors[0].field)
        self.errors, self.args = tuple(errors), (errors,)

    def __str__(self) -> str:
        more = len(self.errors) - _MOST_SHOWN
        lines = [str(each) for each in self.errors[:_MOST_SHOWN]]
        return "\n".join([*lines, f"and {more:,} more, in `errors`"] if more > 0 else lines)


class ComputationError(ArithmeticError):
    """Well-formed input for which no trustworthy number came out."""


@dataclass(frozen=True, kw_only=True)
class Notice:
    """A warning that travels with a result: a clamp, a dropped quote, an extrapolation."""

    code: str
    detail: str


@contextmanager
def inside(*prefix: str | int) -> Iterator[None]:
    """Put `prefix` before the field of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        kind = WrongTypeError if isinstance(error, WrongTypeError) else InputError
        raise kind(error.detail, *prefix, *error.field) from None

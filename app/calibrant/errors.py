"""The errors that users are meant to see: each says what, where and what to do.

Programs, and Calibrant itself, go by an error's codes and paths. Its words may change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

Keys = tuple[str, ...]  # a path from the top of a campaign, a site or a request's body
ErrorCode = Literal["invalid_input", "not_found", "conflict", "unavailable", "denied", "error"]
FaultCode = Literal[
    "ambiguous_date",
    "ambiguous_number",
    "bad_counter",
    "bad_header",
    "batch_too_short",
    "burn_in_too_long",
    "duplicate_columns",
    "duplicate_key",
    "horizon_in_burn_in",
    "horizon_needs_iterations",
    "horizon_needs_kg",
    "incompatible",
    "invalid_value",
    "no_rows_picked",
    "not_positive",
    "out_of_range",
    "range_and_values",
    "range_required",
    "range_reversed",
    "repeated_iterations",
    "required",
    "sheet_required",
    "step_too_wide",
    "unknown_encoding",
    "unknown_key",
    "unknown_name",
    "wrong_cell_count",
    "wrong_type",
]

_MOST_FAULTS, _LONGEST_TEXT = 100, 8000  # in an answer


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong."""

    code: str
    problem: str
    cure: str = ""
    path: Keys = ()

    @property
    def message(self) -> str:
        return f"{self.problem} {self.cure}" if self.cure else self.problem

    def __str__(self) -> str:
        return f"{'.'.join(self.path)}: {self.message}" if self.path else self.message


class CalibrantError(Exception):
    """The root of every error with a message for the user."""

    code: ErrorCode = "error"
    _faults: tuple[Fault, ...] = ()

    @property
    def faults(self) -> tuple[Fault, ...]:
        """At least one."""
        return self._faults or (Fault(self.code, str(self)),)

    def to_dict(self) -> dict[str, Any]:
        """As problem details and `--json` give it."""
        errors = [
            {"code": f.code, "path": list(map(_sendable, f.path)), "message": _sendable(f.message)}
            for f in self.faults[:_MOST_FAULTS]
        ]
        return {"code": self.code, "detail": _sendable(str(self)), "errors": errors}

    @classmethod
    def of(cls, *faults: Fault, text: str | None = None) -> Self:
        """Its text is a line for each fault, unless another is given."""
        error = cls(_encodable("\n".join(map(str, faults)) if text is None else text))
        error._faults = faults
        return error


class InvalidInput(CalibrantError, ValueError):
    """A campaign, file or argument is wrong."""

    code = "invalid_input"


class NotFound(CalibrantError, LookupError):
    """Nothing has that id."""

    code = "not_found"


class Conflict(CalibrantError):
    """The request is sound, but the present state does not allow it."""

    code = "conflict"


class Unavailable(CalibrantError):
    """The database, the broker or a server cannot be used."""

    code = "unavailable"


class Outage(Unavailable):
    """The database does not answer, which may pass."""


class Denied(CalibrantError):
    """A server did not accept the token, or its role does not allow the request."""

    code = "denied"


BY_STATUS: dict[int, type[CalibrantError]] = {  # of HTTP
    **dict.fromkeys((400, 405, 413, 422), InvalidInput),
    **{401: Denied, 403: Denied, 404: NotFound, 409: Conflict, 429: Unavailable},
}


def fault(path: str | Keys, code: FaultCode, problem: str, cure: str = "") -> Fault:
    """A `path` that is one string has dots between its keys, so it may hold no user's name."""
    keys = tuple(filter(None, path.split("."))) if isinstance(path, str) else path
    return Fault(code, problem, cure, keys)


def invalid(path: str | Keys, code: FaultCode, problem: str, cure: str = "") -> InvalidInput:
    return InvalidInput.of(fault(path, code, problem, cure))


def under(path: str | Keys, error: CalibrantError) -> InvalidInput:
    """The error of a part, as one of the whole that holds it at this path."""
    keys = tuple(path.split(".")) if isinstance(path, str) else path
    return InvalidInput.of(*(replace(f, path=(*keys, *f.path)) for f in error.faults))


def with_cures(error: CalibrantError, cures: Mapping[str, str]) -> InvalidInput:
    """By code, for a way in that has its own names for the settings."""
    return InvalidInput.of(*(replace(f, cure=cures.get(f.code, f.cure)) for f in error.faults))


def _sendable(text: str) -> str:
    return _encodable(text[:_LONGEST_TEXT])


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()

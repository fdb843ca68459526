"""What requests carry.

Bodies are read here, not by FastAPI. It parses a body before the role is checked, takes none that
lacks a JSON content type (as `curl -d` sends it), and lets a repeated key replace the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from fastapi import Depends, Header, Query, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from calibrant.config.campaign_file import parse_json
from calibrant.errors import InvalidInput
from calibrant.readers.text import decode
from calibrant.schemas import Page
from calibrant.service.queries import reads
from calibrant.spec.durations import Seconds
from calibrant.spec.outputs import PlainRow
from calibrant.spec.search import MOST_BATCHES, Goal
from calibrant.spec.validation import Name, Table

MOST_ROWS = 10_000

_QUICK_BYTES = 2**16  # parsing more would hold up other requests

Body = TypeVar("Body", bound=Table)
Item = TypeVar("Item")


@dataclass(frozen=True)
class Span:
    cursor: int
    limit: int

    def of(self, items: Sequence[Item]) -> Page[Item]:
        """For the short lists, which are read whole."""
        end = self.cursor + self.limit
        return Page(
            items=list(items[self.cursor : end]), next=str(end) if end < len(items) else None
        )


async def _span(
    cursor: Annotated[
        str, Query(pattern="^[0-9]{1,9}$", description="`next` of the page before.")
    ] = "0",
    limit: Annotated[int, Query(ge=1, le=1000)] = reads.PAGE_SIZE,
) -> Span:
    return Span(int(cursor), limit)


async def _json(request: Request) -> object:
    if not (body := await request.body()).strip():
        raise InvalidInput("The request needs a JSON body.")
    if len(body) > _QUICK_BYTES:
        return await run_in_threadpool(lambda: parse_json(decode(body)))
    return parse_json(decode(body))


async def parsed(request: Request, kind: type[Body], required: bool = True) -> Body:
    return kind.parse(await _json(request) if required or await request.body() else {})


def read(kind: type[Body], required: bool = True) -> Any:
    async def parse(request: Request) -> Body:
        return await parsed(request, kind, required)

    return Depends(parse)


def takes(kind: type[BaseModel], example: object, required: bool = True) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    DOCUMENTED[kind.__name__] = kind
    content = {"schema": {"$ref": f"#/components/schemas/In{kind.__name__}"}, "example": example}
    return {"requestBody": {"required": required, "content": {"application/json": content}}}


DOCUMENTED: dict[str, type[BaseModel]] = {}

Paging = Annotated[Span, Depends(_span)]
AnyJson = Annotated[object, Depends(_json)]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key", max_length=255, description="Makes the request safe to repeat."
    ),
]


def _as_text(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text[:4000])


class _Request(Table):
    called = "the body"
    model_config = ConfigDict(strict=True)


class Rows(_Request):
    model_config = ConfigDict(allow_inf_nan=True)

    rows: Annotated[list[PlainRow], Field(max_length=MOST_ROWS, fail_fast=True)] = Field([])
    first_iteration: Annotated[int, Field(ge=1, le=2**31)] | None = None


class Failure(_Request):
    """Any other key is ignored, so that a report of a failure does not itself fail."""

    model_config = ConfigDict(extra="ignore")

    reason: Annotated[str, AfterValidator(_as_text)] = "The caller reported a failure."
    retry: bool = Field(False, description="The machine failed, not the model: hand it out again.")
    attempt: Annotated[int, Field(ge=1)] | None = Field(
        None, description="The lease's, to be exact."
    )
    checkpoint_lost: bool = Field(
        False, description="The state to begin from is gone. The batch then costs nothing."
    )


class Budget(_Request):
    max_batches: int | None = None
    max_time: Seconds | None = None
    batch_time_limit: Seconds | None = None
    lease_time: Seconds | None = None
    parallel: int | None = None
    priority: int | None = None
    min_batch_iterations: int | None = None
    launch_cost: float | None = None
    horizon: int | None = None
    goal: Goal | None = None


class Vector(_Request):
    parameters: dict[str, float]


class VerificationRequest(_Request):
    batches: Annotated[int, Field(ge=1, le=MOST_BATCHES)] | None = None


class TokenRequest(_Request):
    name: Name
    role: Literal["viewer", "operator", "admin"]
    expires_in: Seconds | None = None


class WebhookRequest(_Request):
    url: str
    kinds: list[Literal["batch_landed", "finished", "failed", "cancelled"]] | None = None

"""What requests carry.

Bodies are read here, not by FastAPI. It parses a body before the role is checked, takes none that
lacks a JSON content type (as `curl -d` sends it), and lets a repeated key replace the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from fastapi import Depends, Header, Path, Query, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from calibrant.config.campaign_file import parse_json
from calibrant.errors import InvalidInput
from calibrant.readers.text import decode
from calibrant.schemas import Page
from calibrant.service.queries import reads
from calibrant.spec.durations import Seconds
from calibrant.spec.outputs import PlainRow
from calibrant.spec.search import MOST_BATCHES, Goal, Search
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
    limit: Annotated[
        int, Query(ge=1, le=1000, description="The most items on a page.")
    ] = reads.PAGE_SIZE,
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

CampaignId = Annotated[str, Path(description="The campaign's id.")]
RunKey = Annotated[str, Path(description="The run's number in the campaign, or its id.")]
BatchId = Annotated[str, Path(description="The batch's id.")]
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

    rows: Annotated[list[PlainRow], Field(max_length=MOST_ROWS, fail_fast=True)] = Field(
        [],
        description="One {metric: value} for each iteration. Null is a missing value, and a series "
        "is {key: value}. Numbers that are not targets are stored too.",
    )
    first_iteration: Annotated[int, Field(ge=1, le=2**31)] | None = Field(
        None, description="The iteration of the first row. By default it is the batch's first."
    )


class Failure(_Request):
    """Any other key is ignored, so that a report of a failure does not itself fail."""

    model_config = ConfigDict(extra="ignore")

    reason: Annotated[str, AfterValidator(_as_text)] = Field(
        "The caller reported a failure.", description="What went wrong, in words."
    )
    retry: bool = Field(False, description="The machine failed, not the model: hand it out again.")
    attempt: Annotated[int, Field(ge=1)] | None = Field(
        None, description="The lease's `attempt`, so that a late report changes nothing."
    )
    checkpoint_lost: bool = Field(
        False, description="The state to begin from is gone. The batch then costs nothing."
    )


def _as_in_search(key: str) -> Any:
    return Field(None, description=Search.model_fields[key].description)


class Budget(_Request):
    max_batches: int | None = _as_in_search("max_batches")
    max_time: Seconds | None = _as_in_search("max_time")
    batch_time_limit: Seconds | None = _as_in_search("batch_time_limit")
    lease_time: Seconds | None = _as_in_search("lease_time")
    parallel: int | None = _as_in_search("parallel")
    priority: int | None = _as_in_search("priority")
    min_batch_iterations: int | None = _as_in_search("min_batch_iterations")
    launch_cost: float | None = _as_in_search("launch_cost")
    horizon: int | None = _as_in_search("horizon")
    goal: Goal | None = _as_in_search("goal")


class Vector(_Request):
    parameters: dict[str, float] = Field(description="A value for each parameter, by name.")


class VerificationRequest(_Request):
    batches: Annotated[int, Field(ge=1, le=MOST_BATCHES)] | None = Field(
        None, description="The run's length. By default it is long enough to settle, and at most 8."
    )


class TokenRequest(_Request):
    name: Name = Field(description="Who or what holds it. Events show this name.")
    role: Literal["viewer", "operator", "admin"] = Field(description="What its holder may do.")
    expires_in: Seconds | None = Field(
        None, description="Such as 90d. By default it does not expire."
    )


class WebhookRequest(_Request):
    url: str = Field(description="The address to which events are posted.")
    kinds: list[Literal["batch_landed", "finished", "failed", "cancelled"]] | None = Field(
        None, description="The kinds of event to send."
    )

"""What FastAPI cannot see for its OpenAPI document: the refusals, and the bodies that we read."""

import copy
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from fastapi.security import HTTPBearer
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from calibrant.api import openapi_examples
from calibrant.api.problem_details import MEDIA_TYPE, Problem
from calibrant.api.request_bodies import DOCUMENTED
from calibrant.schemas import WebhookBody

PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"description": meaning, "content": PROBLEM}
    for status, meaning in {
        401: "The credential is missing, expired or revoked.",
        403: "The role does not allow it.",
        404: "Nothing has that id or name.",
        409: "The present state does not allow it.",
        413: "The body is too large.",
        422: "The request is wrong; `detail` says how.",
        429: "Too many requests. Wait as long as Retry-After says.",
        503: "The database cannot be used just now.",
    }.items()
}
# The middleware checks the token. This only documents it.
TOKEN = Depends(HTTPBearer(scheme_name="token", auto_error=False))
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}

webhooks = APIRouter()


@webhooks.post("event", responses={"4XX": {"description": "It is sent again, as after a 5XX."}})
def event(body: WebhookBody) -> None:
    """An event of a kind that the webhook chose. Any 2XX answer ends its delivery."""


class _WithBounds(GenerateJsonSchema):
    """pydantic gives a bound that follows a validator its own name, which no other tool reads."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        generated = super().generate_inner(schema)
        return {_BOUNDS.get(key, key): value for key, value in generated.items()}


def document(app: FastAPI) -> dict[str, Any]:
    described = copy.deepcopy(app.openapi())
    schemas = described["components"]["schemas"]
    bodies = models_json_schema(
        [(kind, "validation") for kind in DOCUMENTED.values()],
        ref_template="#/components/schemas/In{model}",
        schema_generator=_WithBounds,
    )[1]
    schemas |= {f"In{name}": schema for name, schema in bodies["$defs"].items()}
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas |= problem.pop("$defs") | {"Problem": problem}
    for name, example in openapi_examples.ANSWERS.items():
        schemas[name]["examples"] = [example]
    return described

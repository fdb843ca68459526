"""The OpenAPI document: FastAPI's, with what the gate and the body readers add."""

import copy
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from calibrant.api import examples
from calibrant.api.bodies import DOCUMENTED
from calibrant.api.problems import MEDIA_TYPE, Problem
from calibrant.shapes import WebhookBody

_ANY_ROUTE = {
    401: "The credential is missing, expired or revoked.",
    429: "Too many requests. Wait as long as Retry-After says.",
    503: "The database cannot be used just now.",
    403: "The role does not allow it.",
    409: "The present state does not allow it.",
    413: "The body is too large.",
}
_INPUTS = {404: "Nothing has that id or name.", 422: "The request is wrong; `detail` says how."}
_WEBHOOK = {
    "summary": "An event of a kind that the webhook chose",
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/WebhookBody"}}},
    },
    "responses": {"2XX": {"description": "Delivered. After any other answer it is sent again."}},
}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _WithBounds(GenerateJsonSchema):
    """pydantic gives a bound that follows a validator its own name, which no other tool reads."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        generated = super().generate_inner(schema)
        return {_BOUNDS.get(key, key): value for key, value in generated.items()}


def document(app: FastAPI) -> dict[str, Any]:
    described = copy.deepcopy(app.openapi())
    schemas = described["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    bodies = models_json_schema(
        [(kind, "validation") for kind in DOCUMENTED.values()],
        ref_template="#/components/schemas/In{model}",
        schema_generator=_WithBounds,
    )[1]
    schemas |= {f"In{name}": schema for name, schema in bodies["$defs"].items()}
    schemas["Problem"] = Problem.model_json_schema()
    webhook = WebhookBody.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas |= webhook.pop("$defs") | {"WebhookBody": webhook}
    described["webhooks"] = {"event": {"post": _WEBHOOK}}
    for name, example in examples.ANSWERS.items():
        schemas[name]["examples"] = [example]
    described["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in described["paths"].items():
        for operation in operations.values():
            if path not in ("/healthz", "/readyz"):
                _add_refusals(operation)
    return described


def _add_refusals(operation: dict[str, Any]) -> None:
    operation["security"] = [{"token": []}]
    refusals = dict(_ANY_ROUTE)
    if "parameters" in operation or "requestBody" in operation:
        refusals |= _INPUTS
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for status, meaning in sorted(refusals.items()):
        operation["responses"][str(status)] = {"description": meaning, "content": content}

"""What FastAPI cannot see for its OpenAPI document: refusals, the webhook, links, examples."""

import copy
import re
from typing import Any

from fastapi import APIRouter, Depends, FastAPI
from fastapi.security import HTTPBearer
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from calibrant.api.problem_details import MEDIA_TYPE, Problem
from calibrant.api.request_bodies import DOCUMENTED
from calibrant.errors import invalid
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


@webhooks.post(
    "event",
    responses={
        410: {"description": "Nothing more is sent to this webhook."},
        "4XX": {"description": "It is sent again, as after a 5XX, and not before Retry-After."},
    },
)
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
    for name, example in ANSWERS.items():
        schemas[name]["examples"] = [example]
    _add_links(described["paths"])
    return described


def _add_links(paths: dict[str, Any]) -> None:
    """From each answer that names something, to every operation that takes just that."""
    operations = {
        operation["operationId"]: (path, operation)
        for path, methods in paths.items()
        for operation in methods.values()
    }
    for source, (status, start, parameters) in _LINKS.items():
        operations[source][1]["responses"][str(status)]["links"] = {
            target: {"operationId": target, "parameters": parameters}
            for target, (path, _) in operations.items()
            if path.startswith(f"/api/v1/{start}")
            and target != source
            and set(re.findall(r"{(\w+)}", path)) == parameters.keys()
        }


_ITS_ID, _ITS_NAME = "$response.body#/id", "$response.body#/name"
_SAME_CAMPAIGN = {"campaign_id": "$request.path.campaign_id"}
_LINKS = {
    "create_campaign": (201, "campaigns", {"campaign_id": _ITS_ID}),
    "list_runs": (200, "campaigns", _SAME_CAMPAIGN | {"run": "$response.body#/items/0/id"}),
    "list_decisions": (
        200,
        "campaigns",
        _SAME_CAMPAIGN | {"number": "$response.body#/items/0/number"},
    ),
    "get_explanation": (200, "campaigns", _SAME_CAMPAIGN | {"name": "runs.csv"}),
    "ask_for_batch": (200, "batches", {"batch_id": _ITS_ID}),
    "send_iterations": (200, "batches", {"batch_id": _ITS_ID}),
    "put_model": (200, "models", {"name": _ITS_NAME}),
    "put_site": (200, "sites", {"name": _ITS_NAME}),
    "create_token": (201, "tokens", {"token_id": _ITS_ID}),
    "add_webhook": (201, "webhooks", {"webhook_id": _ITS_ID}),
}


_PARAMETERS = {"bonus": {"low": 0, "high": 3000, "step": 100}}
_TARGETS = {"home_time": {"value": 1.9, "tolerance": 0.05}}

CAMPAIGN = {"name": "spring", "parameters": _PARAMETERS, "targets": _TARGETS}
MODEL = {
    "model": {
        "command": ["simulate", "--bonus", "{bonus}", "--until", "{last_iteration}"],
        "output": "trace.csv",
        "continuation": "resume",
    },
    "parameters": _PARAMETERS,
    "targets": _TARGETS,
}
SITE = {"capacity": 20, "setup": ["module load gcc"], "slurm": {"time": "14:00:00", "cpus": 8}}
VECTOR = {"parameters": {"bonus": 1200}}
ROWS = {"rows": [{"home_time": 1.42}, {"home_time": 1.57}]}

_BEST = {
    **VECTOR,
    "misfit": 0.2,
    **{"fit": {}, "intervals": {}, "forecasts": {}, "expected_gain": None},
    "metrics": {
        "home_time": {
            "mean": 1.91,
            "sd": 0.02,
            "target": 1.9,
            "tolerance": 0.05,
            "bound": None,
            "chance": 0.97,
        }
    },
}
_ID, _TIME = "3f6c1d0e9b2a4c58a7e1f0b4d2c69a13", "2026-03-02T09:30:00Z"

ANSWERS = {
    "Result": {
        "id": _ID,
        "name": "spring",
        "state": "finished",
        "stop_reason": "calibrated",
        "batches": 6,
        "max_batches": 30,
        "best": _BEST,
        "outdated": False,
        "error": None,
        "error_code": None,
        "waiting_for": None,
        "waiting_code": None,
        "model": None,
        "site": None,
        "horizon": None,
        "goal": "targets",
        "decisions": 7,
        "created_by": "planning",
        "created_at": _TIME,
        "ended_at": "2026-03-05T11:04:00Z",
        "tags": ["planning"],
        "notes": None,
        "archived": False,
    },
    "Lease": {
        "id": _ID,
        "run_id": "b81e44a07c3d4f0f8d5a6e2c91f7b035",
        **VECTOR,
        "first_iteration": 1,
        "last_iteration": 25,
        "seed": 1_804_289_383,
        "lease_expires_at": _TIME,
        "attempt": 1,
    },
    "Receipt": {"id": _ID, "state": "running", "iterations_done": 2, "lease_expires_at": _TIME},
    "Event": {
        "number": 41,
        "created_at": _TIME,
        "kind": "batch_landed",
        "message": "Batch 6 finished.",
        "batch_id": _ID,
        "actor": None,
    },
    "Problem": {
        "type": "about:blank",
        "title": "Unprocessable Entity",
        "status": 422,
        **invalid("search.seeds", "unknown_key", "unknown key.", 'Did you mean "seed"?').to_dict(),
    },
}

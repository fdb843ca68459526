"""The OpenAPI document as a page."""

import json
import shlex
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response

from calibrant.api import openapi
from calibrant.dashboard.render import page

router = APIRouter()

Json = dict[str, Any]


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    described: Json
    body: Json | None  # its schema
    curl: str
    answer: str | None  # an example


@router.get("/docs")
def reference_page(request: Request) -> Response:
    document = openapi.document(request.app)
    schemas, origin = document["components"]["schemas"], str(request.base_url).rstrip("/")
    groups = defaultdict(list)
    for path, operations in document["paths"].items():
        for method, described in operations.items():
            body = _json_of(described.get("requestBody", {}))
            curl = _curl(method.upper(), origin + path, described, _example(body, schemas))
            answer = _example(_json_of(next(iter(described["responses"].values()))), schemas)
            groups[described["tags"][0]].append(
                Operation(method.upper(), path, described, body.get("schema"), curl, answer)
            )
    examples = {name: _example({"schema": schema}, schemas) for name, schema in schemas.items()}
    return page(
        request,
        "reference.html",
        info=document["info"],
        groups=groups,
        schemas=dict(sorted(schemas.items())),
        examples=examples,
    )


def _json_of(message: Json) -> Json:
    return dict(message.get("content", {}).get("application/json", {}))


def _example(content: Json, schemas: Json) -> str | None:
    """The message's own, or else that of its schema."""
    schema = content.get("schema", {})
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    found = [content["example"]] if "example" in content else schema.get("examples")
    return json.dumps(found[0], indent=2) if found else None


def _curl(method: str, url: str, described: Json, body: str | None) -> str:
    lines = [f"curl {'' if method == 'GET' else f'-X {method} '}{shlex.quote(url)}"]
    if "security" in described:
        lines.append('-H "Authorization: Bearer $TOKEN"')
    if body:
        lines += ["-H 'Content-Type: application/json'", f"-d {shlex.quote(body)}"]
    return " \\\n  ".join(lines)

"""A query parameter that a route does not know is ignored, and named in a Warning header."""

from collections.abc import Iterator
from urllib.parse import parse_qsl, quote

from fastapi.dependencies.models import Dependant
from starlette.types import Scope

_MOST_NAMED, _LONGEST_NAME = 10, 50


def warning_for(scope: Scope) -> str | None:
    """Once the request has been routed."""
    if not (scope["query_string"] and scope["path"].startswith("/api/") and "route" in scope):
        return None
    known = list(dict.fromkeys(_parameters(scope["route"].dependant)))
    given = dict(parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True))
    unknown = [quote(name[:_LONGEST_NAME], safe="") for name in given if name not in known]
    if not unknown:
        return None
    ignored = f"Unknown query parameter{'s' * (len(unknown) > 1)} ignored"
    takes = f"This route takes: {', '.join(known)}" if known else "This route takes none"
    return f'299 calibrant "{ignored}: {", ".join(unknown[:_MOST_NAMED])}. {takes}."'


def _parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _parameters(inner)

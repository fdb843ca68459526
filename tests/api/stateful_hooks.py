"""Sound values in place of those that seldom are by chance, so that sequences get somewhere."""

import schemathesis

from calibrant.api import openapi

_SEARCH = {"policy": "paper", "batch_iterations": 12, "burn_in": 2, "parallel": 2, "max_batches": 3}
_BODIES = {
    "create_campaign": openapi.CAMPAIGN | {"search": _SEARCH},
    "send_iterations": {"rows": [{"home_time": 2 - 1 / n} for n in range(1, 13)]},
    "predict": openapi.VECTOR,
    "request_run": openapi.VECTOR,
    "put_model": openapi.MODEL,
    "put_site": openapi.SITE,
    "add_webhook": {"url": "http://127.0.0.1:1/"},
}


@schemathesis.hook
def before_call(_context, case, _options):
    if not case.meta.generation.mode.is_positive:
        return
    operation = case.operation.definition.raw["operationId"]
    if operation in _BODIES:
        case.body, case.media_type = _BODIES[operation], "application/json"
    if operation in ("put_model", "put_site"):
        case.path_parameters = {"name": "spare"}
    if "cursor" in case.query:
        case.query = case.query | {"cursor": "0"}

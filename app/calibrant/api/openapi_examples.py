"""The examples in the OpenAPI document."""

from calibrant.errors import invalid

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
        "decisions": 7,
        "created_by": "planning",
        "created_at": _TIME,
        "ended_at": "2026-03-05T11:04:00Z",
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
        "message": "Batch 6 landed.",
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

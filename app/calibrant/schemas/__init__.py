"""What Calibrant answers with: in the library, over HTTP, in the client and with `--json`.

They are frozen pydantic models, and loading them needs none of the mathematics.
"""

# ruff: noqa: F403, F405
from calibrant.schemas.admin import *
from calibrant.schemas.base import *
from calibrant.schemas.campaigns import *
from calibrant.schemas.edits import *
from calibrant.schemas.estimates import *
from calibrant.schemas.explanation import *
from calibrant.schemas.runs import *

__all__ = [
    "Attempt",
    "Band",
    "Belief",
    "CampaignBrief",
    "Caution",
    "Change",
    "ChosenBatch",
    "Correlation",
    "Curve",
    "Decision",
    "DecisionDetail",
    "Effect",
    "Estimate",
    "Event",
    "Explanation",
    "Fit",
    "FitFindings",
    "Forecast",
    "Idle",
    "Lease",
    "Logs",
    "Map",
    "Marginal",
    "Metric",
    "NewToken",
    "NewWebhook",
    "OutOfReach",
    "Page",
    "ParameterFinding",
    "Prediction",
    "Preview",
    "Probe",
    "Progress",
    "Range",
    "Receipt",
    "RegisteredModel",
    "Result",
    "Ridge",
    "Row",
    "Run",
    "RunBelief",
    "RunDetail",
    "RunFile",
    "RunFiles",
    "RunningBatch",
    "Sample",
    "SamplerDiagnostics",
    "Scores",
    "SeriesFinding",
    "Site",
    "Spread",
    "StoredBatch",
    "StoredExplanation",
    "StoredOutput",
    "TargetConflict",
    "TightBound",
    "TightConstraint",
    "Token",
    "Trust",
    "Verification",
    "VerifiedMetric",
    "Webhook",
    "WebhookBody",
    "WhyNot",
    "Worker",
    "WorstObservation",
]

"""What Calibrant answers with: in the library, over HTTP, in the client and with `--json`.

They are frozen pydantic models, and loading them needs none of the mathematics.
"""

from calibrant.schemas.admin import (
    NewToken,
    NewWebhook,
    RegisteredModel,
    Site,
    Token,
    Webhook,
    Worker,
)
from calibrant.schemas.base import Page
from calibrant.schemas.campaigns import (
    Belief,
    ChosenBatch,
    Decision,
    DecisionDetail,
    Progress,
    Result,
    RunBelief,
    RunningBatch,
    SamplerDiagnostics,
    StoredExplanation,
)
from calibrant.schemas.estimates import Curve, Estimate, Map, Metric
from calibrant.schemas.events import CampaignBrief, Event, WebhookBody
from calibrant.schemas.explanation import (
    Caution,
    Change,
    Effect,
    Explanation,
    Forecast,
    Idle,
    Prediction,
    Probe,
    Range,
    Ridge,
    TargetConflict,
    TightBound,
    Trust,
    WhyNot,
)
from calibrant.schemas.runs import Attempt, Lease, Logs, Receipt, Row, Run, RunDetail, StoredBatch
from calibrant.schemas.verification import Verification, VerifiedMetric

__all__ = [
    "Attempt",
    "Belief",
    "CampaignBrief",
    "Caution",
    "Change",
    "ChosenBatch",
    "Curve",
    "Decision",
    "DecisionDetail",
    "Effect",
    "Estimate",
    "Event",
    "Explanation",
    "Forecast",
    "Idle",
    "Lease",
    "Logs",
    "Map",
    "Metric",
    "NewToken",
    "NewWebhook",
    "Page",
    "Prediction",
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
    "RunningBatch",
    "SamplerDiagnostics",
    "Site",
    "StoredBatch",
    "StoredExplanation",
    "TargetConflict",
    "TightBound",
    "Token",
    "Trust",
    "Verification",
    "VerifiedMetric",
    "Webhook",
    "WebhookBody",
    "WhyNot",
    "Worker",
]

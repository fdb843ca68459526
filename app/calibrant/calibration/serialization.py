"""A calibration as plain JSON data."""

import copy
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from calibrant.engine.evidence import Sampler
from calibrant.errors import InvalidInput
from calibrant.spec.batch import Batch, Outcome
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.search import SEEDS_OF_0_1

_FORMAT = 1
# Release 0.1.0 saved no purpose, but always these reasons.
_PURPOSES_OF_0_1 = {
    "A run at a vector of your own.": "requested",
    "A fresh run at the answer, to verify it.": "verification",
}


@dataclass(frozen=True)
class Saved:
    spec: CampaignSpec
    outcomes: list[Outcome]
    samplers: list[Sampler | None]
    earlier: dict[str, Any] | None
    set_aside: list[int]

    def to_dict(self) -> dict[str, Any]:
        ordered = "parameters", "targets", "forecasts", "derived"
        tables = {name: getattr(self.spec, name) for name in ordered}
        return {
            "format": _FORMAT,
            "spec": self.spec.to_dict(),
            # A store that sorts keys must not reorder the columns.
            "order": {name: [*table] for name, table in tables.items() if table},
            "batches": [_outcome_to_dict(outcome) for outcome in self.outcomes],
            "samplers": copy.deepcopy(self.samplers),
            "earlier": self.earlier,
            "set_aside": self.set_aside,
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Saved":
        try:
            if data["format"] != _FORMAT:
                raise InvalidInput(
                    f"This calibration was saved in format {data['format']}, and this version "
                    f"of Calibrant reads format {_FORMAT}. Upgrade Calibrant."
                )
            spec = dict(data["spec"])
            spec["search"] = {"max_seed": SEEDS_OF_0_1} | spec["search"]
            for table, names in data["order"].items():
                spec[table] = {name: spec[table][name] for name in names}
            outcomes = [_outcome_from_dict(saved) for saved in data["batches"]]
            samplers, aside = copy.deepcopy(list(data["samplers"])), list(data["set_aside"])
            earlier = data["earlier"]
        except (KeyError, TypeError) as error:
            raise InvalidInput(f"This is not what Calibration.to_dict() gave: {error!r}.") from None
        return cls(CampaignSpec.parse(spec), outcomes, samplers, earlier, aside)


def _outcome_to_dict(outcome: Outcome) -> dict[str, Any]:
    values = None
    if outcome.values is not None:
        values = [[None if math.isnan(v) else v for v in row] for row in outcome.values.tolist()]
    return {
        "batch": asdict(outcome.batch),
        "values": values,
        "failure": outcome.failure,
        "prediction": copy.deepcopy(outcome.prediction),
        "purpose": outcome.purpose,
        "checkpoint_lost": outcome.checkpoint_lost,
    }


def _outcome_from_dict(saved: Mapping[str, Any]) -> Outcome:
    values = None if saved["values"] is None else np.array(saved["values"], dtype=float)
    batch, prediction = copy.deepcopy((saved["batch"], saved["prediction"]))
    purpose = saved.get("purpose") or _PURPOSES_OF_0_1.get(batch["reason"], "search")
    lost = saved.get("checkpoint_lost", False)
    return Outcome(Batch(**batch), values, saved["failure"], prediction, purpose, lost)

"""What may change in a campaign that has begun: whatever leaves its runs valid."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from calibrant.errors import InvalidInput, invalid
from calibrant.model_io.output import model_of
from calibrant.service.batches.ingest import read_again
from calibrant.service.campaigns import lifecycle, time_budget
from calibrant.service.campaigns.file_owner import has_moved
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import ReadOptions
from calibrant.store.tables import ACTIVE, Campaign

Key = tuple[str, ...]

BUDGET_KEYS = ("max_batches", "max_time", "parallel", "priority", "batch_time_limit", "lease_time")
# Without the campaign's file.
SETTABLE_KEYS = (*BUDGET_KEYS, "min_batch_iterations", "launch_cost", "horizon", "goal")

_EDITABLE: set[Key] = {
    ("name",),
    ("model", "deterministic"),
    ("model", "warm_start"),
    ("model", "wait_for_background"),
    ("search", "max_seed"),
    *(("search", key) for key in (*SETTABLE_KEYS, "deterministic", "warm_start")),
}
_READING = ("output", "stops_when_converged", *ReadOptions.model_fields)


def set_budget(service: Service, campaign_id: str, search: Mapping[str, object]) -> None:
    """A campaign that ended for lack of budget carries on. None removes a limit or a horizon."""
    for key in search.keys() - SETTABLE_KEYS:
        cure = f"Use one of: {', '.join(SETTABLE_KEYS)}."
        raise invalid((key,), "unknown_key", "cannot change.", cure)
    with service.transaction() as tx:
        states = (*ACTIVE, "paused", "finished", "failed")
        campaign = lifecycle.in_state(tx, campaign_id, states, "given a budget")
        spec = CampaignSpec.parse(
            campaign.spec | {"search": campaign.spec["search"] | dict(search)}
        )
        edit(service, tx, campaign, spec)


def edit(service: Service, tx: Transaction, campaign: Campaign, spec: CampaignSpec) -> bool:
    """Return whether the way that output is read has changed."""
    stored = spec_of(campaign)
    edits = dict(_differences(stored.to_dict(), spec.to_dict()))
    if refused := [text for key, text in edits.items() if not _is_allowed(key, stored, spec)]:
        raise InvalidInput(
            f"The campaign has changed since it started: {'; '.join(refused[:10])}. Only the name, "
            "the budget, goal, horizon, deterministic, warm_start, "
            "max_seed and how output is read can "
            "change in place. "
            "Undo that, or start again with --new; [start_from] lets the new campaign use this "
            "one's runs."
        )
    if not edits:
        return False
    # The stored order of parameters and targets is the order of the belief's columns.
    order = {
        "parameters": stored.parameters,
        "derived": stored.derived,
        "targets": {n: spec.targets[n] for n in stored.targets},
        "forecasts": spec.forecasts and {n: spec.forecasts[n] for n in stored.forecasts or ()},
    }
    spec = spec.model_copy(update=order)
    campaign.spec = spec.to_dict()
    tx.event(campaign, "edited", f"Edited: {'; '.join(edits.values())}.")
    tx.request_decision(campaign)
    if campaign.state in ACTIVE:
        time_budget.carry_on(campaign)
    if reading_edited := any(map(_is_about_reading, edits)):
        read_again(service, tx.session, campaign.id, spec)
        lifecycle.reread_failures(tx, campaign)
    more = campaign.stop_reason == "budget" and _allows_more(stored, spec)
    if campaign.state == "finished" and (reading_edited or more or _alters_belief(stored, spec)):
        lifecycle.reopen(tx, campaign)
    return reading_edited


def _alters_belief(old: CampaignSpec, new: CampaignSpec) -> bool:
    then, now = ((spec.goal, spec.search.horizon, spec.deterministic) for spec in (old, new))
    return then != now


def _allows_more(old: CampaignSpec, new: CampaignSpec) -> bool:
    before, now = (spec.search.max_time or float("inf") for spec in (old, new))
    return new.search.max_batches > old.search.max_batches or now > before


def _is_about_reading(key: Key) -> bool:
    if key[0] in ("targets", "forecasts"):
        return key[2:] in (("column",), ("key",), ("interpolate",), ("dates",))
    return key[0] == "model" and len(key) > 1 and key[1] in _READING


def _is_allowed(key: Key, stored: CampaignSpec, edited: CampaignSpec) -> bool:
    if key == ("model", "directory"):
        old, new = (model_of(spec).directory for spec in (stored, edited))
        return old is not None and new is not None and has_moved(old, new)
    return key in _EDITABLE or _is_about_reading(key)


def _differences(old: Any, new: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif old != new:
        yield key, f"{'.'.join(key)} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)[:300]

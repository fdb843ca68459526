"""The campaign that belongs to a file: found again, edited in place, or started anew."""

import json
from collections.abc import Iterator
from typing import Any

from sqlalchemy import select

from calibrant.campaigns import lifecycle
from calibrant.campaigns.readings import read_again
from calibrant.campaigns.service import Change, Service
from calibrant.errors import InvalidInput
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.tables import Campaign

Key = tuple[str, ...]

_HARMLESS: set[Key] = {("name",), ("search", "max_batches"), ("search", "parallel")}
_READING = ("output", "iteration_column", "columns", "decimal")


def attach(service: Service, source: str, spec: CampaignSpec, new: bool = False) -> str:
    """The id of the campaign of `source`, made ready to carry on if it has not finished."""
    with service.database.lock("sources", wait=True), service.change() as change:
        query = select(Campaign).where(Campaign.source == source).with_for_update()
        campaign = change.session.scalar(query)
        if campaign is not None and not new:
            _carry_on(service, change, campaign, spec)
            return campaign.id
        if campaign is not None:
            campaign.source = None
            if campaign.state not in ("finished", "cancelled"):
                lifecycle.abandon(change, campaign)
            change.session.flush()
        return lifecycle.add(change, spec, source).id


def _carry_on(service: Service, change: Change, campaign: Campaign, spec: CampaignSpec) -> None:
    if campaign.state == "cancelled":
        return
    stored = CampaignSpec.parse(campaign.spec)
    edits = dict(_differences(stored.to_dict(), spec.to_dict()))
    if refused := [text for key, text in edits.items() if not _applies_in_place(key)]:
        raise InvalidInput(
            f"The campaign has changed since it started: {'; '.join(refused)}. Only the budget "
            "and how output is read can change in place. Undo that, or start again with --new."
        )
    reading_edited = any(map(_is_about_reading, edits))
    if edits:
        # The stored order of parameters and targets is the order of the belief's columns.
        order = {
            "parameters": stored.parameters,
            "targets": {name: spec.targets[name] for name in stored.targets},
        }
        spec = spec.model_copy(update=order)
        campaign.spec = spec.to_dict()
        change.note(campaign, "edited", f"Edited: {'; '.join(edits.values())}.")
        change.reconsider(campaign)
    if reading_edited:
        read_again(service, change.session, campaign.id, spec)
    more_budget = spec.search.max_batches > stored.search.max_batches
    outdated = reading_edited or (more_budget and campaign.stop_reason == "budget")
    if campaign.state in ("failed", "paused") or (campaign.state == "finished" and outdated):
        lifecycle.reopen(change, campaign, reading_edited)


def _is_about_reading(key: Key) -> bool:
    if key[0] == "targets":
        return key[2:] == ("column",)
    return key[0] == "model" and len(key) > 1 and key[1] in _READING


def _applies_in_place(key: Key) -> bool:
    return key in _HARMLESS or _is_about_reading(key)


def _differences(old: Any, new: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), (*key, name))
    elif old != new:
        yield key, f"{'.'.join(key)} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)

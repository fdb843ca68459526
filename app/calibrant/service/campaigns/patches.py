"""An edit that is given as the parts of a campaign that change."""

from calibrant.errors import Conflict, Denied, InvalidInput, invalid
from calibrant.readers.records import canonical
from calibrant.service.campaigns import edits, labels, lifecycle
from calibrant.service.campaigns.carry_over import holders
from calibrant.service.campaigns.differences import patched
from calibrant.service.context import Service, Transaction, spec_of
from calibrant.service.queries.outputs import latest_blocks
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Model
from calibrant.spec.validation import suggest
from calibrant.store.base import Json
from calibrant.store.queries import get_campaign
from calibrant.store.tables import Campaign

# Of a model's keys, those that hold only numbers and names of columns.
OPERATORS_KEYS = (*(key for key in edits.READING_KEYS if key != "output"), "deterministic")

_CORRECTABLE = ("unreadable_output", "incomplete_output")
_NAMED = ("targets", "forecasts", "parameters")


def patch(service: Service, campaign_id: str, changes: object, is_admin: bool = False) -> None:
    """All of it is applied, or none. A campaign that had stopped on its output carries on."""
    if not isinstance(changes, dict):
        raise InvalidInput('Give the parts that change, such as {"targets": {"delay": {...}}}.')
    known = [*CampaignSpec.model_fields, *labels.KEYS]
    for key in (key for key in changes if key not in known):
        raise invalid((key,), "unknown_key", "unknown key.", suggest(key, known))
    own = {key: value for key, value in changes.items() if key not in labels.KEYS}
    with service.transaction() as tx:
        campaign = get_campaign(tx.session, campaign_id, lock=True)
        if campaign.model_name and own.get("model") == campaign.model_name:
            del own["model"]  # as its definition gives it
        if not is_admin:
            _check_operators_rights(campaign, own)
        if own:
            _edit(service, tx, campaign, own)
        labels.change(tx, campaign, {k: v for k, v in changes.items() if k in labels.KEYS})


def _edit(service: Service, tx: Transaction, campaign: Campaign, changes: Json) -> None:
    if campaign.state == "cancelled" and changes.keys() - {"name"}:
        raise Conflict("The campaign is cancelled, so only its name, tags and notes can change.")
    if isinstance(changes.get("model"), str):
        cure = "Start a new campaign. With start_from, it can use this one's runs."
        raise invalid("model", "incompatible", "a campaign keeps its model.", cure)
    data = patched(campaign.spec, changes)
    for table in _NAMED:
        given = changes.get(table)
        _check_names(table, given if isinstance(given, dict) else {}, campaign.spec.get(table, {}))
    if not (isinstance(model := changes.get("model"), dict) and "output" in model):
        _assign_outputs(tx, campaign, data)
    reading_edited = edits.edit(service, tx, campaign, CampaignSpec.parse(data))
    if reading_edited and campaign.state == "failed" and campaign.error_code in _CORRECTABLE:
        lifecycle.reopen(tx, campaign, reading_edited)


def _check_names(table: str, given: Json, stored: Json) -> None:
    for name in given.keys() - stored.keys() if table == "parameters" else ():
        problem = "the campaign has no such parameter, and cannot gain one."
        raise invalid((table, name), "unknown_name", problem, suggest(name, stored))


def _check_operators_rights(campaign: Campaign, changes: Json) -> None:
    model, needs = changes.get("model", {}), []
    if isinstance(model, dict):
        needs += [f"model.{key}" for key in model if key not in OPERATORS_KEYS]
    elif not isinstance(model, str):
        needs.append("model")
    if isinstance(start := changes.get("start_from"), dict) and "logs" in start:
        needs.append("start_from.logs")
    if needs:
        raise Denied(f"Changing {needs[0][:100]} needs the admin role.")
    kept = changes.get("constraints", campaign.spec.get("constraints")) or []
    if campaign.site is not None and isinstance(kept, list | str):
        # It may be the model's own, which guards it against inputs that it cannot take.
        for rule in campaign.spec.get("constraints", ()):
            if rule not in ([kept] if isinstance(kept, str) else kept):
                raise Denied(f'Removing the constraint "{rule}" needs the admin role.')


def _assign_outputs(tx: Transaction, campaign: Campaign, data: Json) -> None:
    """Where outputs list their metrics, the lists follow the targets and the forecasts."""
    old, tables = spec_of(campaign), [data.get(table, {}) for table in ("targets", "forecasts")]
    if not isinstance(old.model, Model) or not isinstance(data.get("model"), dict):
        return
    lists = [None if o.metrics is None else list(o.metrics) for o in old.model.output]
    if not any(lists) or not all(isinstance(table, dict) for table in tables):
        return
    new, before = tables[0] | tables[1], old.outputs.columns
    removed = [name for name in before if name not in new]
    found = {
        canonical(name): block.output
        for block in latest_blocks(tx.session, campaign.id)
        for name in block.names
    }
    found |= {canonical(column): min(holders(old, name)) for name, column in before.items()}
    for name in (name for name in new if name not in before and isinstance(new[name], dict)):
        place = found.get(canonical(str(new[name].get("column") or name)))
        if place is None and (removed or None not in lists):
            place = min(holders(old, removed[0])) if removed else 0
        if place is not None and (listed := lists[place]) is not None:
            listed.append(name)
    outputs = [
        output.to_dict() | ({} if own is None else {"metrics": [n for n in own if n in new]})
        for output, own in zip(old.model.output, lists, strict=True)
    ]
    data["model"] = data["model"] | {"output": outputs}

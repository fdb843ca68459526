"""From the form's text to a campaign. Only numbers, names and choices come from the form."""

import re
from collections.abc import Callable
from typing import Any

from calibrant.dashboard import search_fields
from calibrant.dashboard.campaign_form import COLUMNS, KINDS, NO_MODEL, CampaignForm, Row
from calibrant.dashboard.faults import Faults

Table = dict[str, Any]


def definition_of(form: CampaignForm, faults: Faults) -> Table:
    """Without its model. Whatever cannot be read is added to `faults`."""
    for key in ("name", "model", "parameters", "targets"):
        faults.expect(key, key)
    skipped = () if form.model == NO_MODEL else ("continuation", "deterministic", "lease_time")
    search = {key: text for key, text in form.search.items() if key not in skipped}
    definition = {
        "name": form.name or None,
        "parameters": _rows(form, "parameter", _parameter, faults),
        "targets": _rows(form, "target", _target, faults),
        "search": search_fields.read(search, faults),
    }
    if not form.earlier:
        return definition
    faults.expect("start_from", "earlier")
    if form.model_changed not in ("yes", "no"):
        faults.add("model_changed", "Choose one: it decides how far the old runs are believed.")
    start = {"campaign": form.earlier, "model_changed": form.model_changed == "yes"}
    return definition | {"start_from": start}


def _rows(
    form: CampaignForm, table: str, read: Callable[[str, Row, Faults], Table], faults: Faults
) -> Table:
    found: Table = {}
    rows = form.filled_rows(table)
    if not rows:
        faults.add(f"{table}s", f"Give at least one {table}.")
    for prefix, row in rows.items():
        name, values = row["name"], read(prefix, row, faults)
        if not name or name in found:
            faults.add(f"{prefix}-name", f"Each {table} needs a name of its own.")
            continue
        found[name] = values
        faults.expect(f"{table}s.{name}", f"{prefix}-name")
        for key in (*COLUMNS[table], *KINDS):
            faults.expect(f"{table}s.{name}.{key}", f"{prefix}-{'value' if key in KINDS else key}")
    return found


def _parameter(prefix: str, row: Row, faults: Faults) -> Table:
    given = [key for key in ("low", "high", "step", "start") if row[key]]
    parameter: Table = {key: faults.number(f"{prefix}-{key}", row[key]) for key in given}
    if listed := row["values"]:
        # Among spaces, a comma inside a number is its decimal mark.
        words = re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", listed) else ",", listed)
        parameter["values"] = [faults.number(f"{prefix}-values", word) for word in words if word]
    return parameter | {"scale": row["scale"] or "linear"}


def _target(prefix: str, row: Row, faults: Faults) -> Table:
    kind = row["kind"] if row["kind"] in KINDS else "value"
    size = faults.number(f"{prefix}-tolerance", row["tolerance"].removesuffix("%").strip())
    target = {
        kind: faults.number(f"{prefix}-value", row["value"]),
        "tolerance": f"{size}%" if row["tolerance"].endswith("%") else size,
    }
    return target | {"column": row["column"]} if row["column"] else target

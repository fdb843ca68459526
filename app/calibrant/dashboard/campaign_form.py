"""The form for a new campaign. It holds text as it was typed, so that an error loses nothing."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any, Self

from starlette.datastructures import FormData

from calibrant.answers.words import exactly
from calibrant.dashboard import search_fields
from calibrant.dashboard.posts import typed
from calibrant.spec.search import Search

Row = dict[str, str]

NO_MODEL = ""
COPIED_MODEL = "(copied)"  # no registered model can have this name
COLUMNS = {
    "parameter": ("name", "low", "high", "step", "scale", "start", "values"),
    "target": ("name", "kind", "value", "tolerance", "column"),
}
KINDS = ("value", "at_least", "at_most")
_SINGLE_FIELDS = ("name", "model", "copy", "earlier", "model_changed", "nonce")


@dataclass
class CampaignForm:
    name: str = ""
    model: str = NO_MODEL
    copy: str = ""  # the campaign that it began as
    earlier: str = ""  # the campaign whose runs it builds on
    model_changed: str = ""
    nonce: str = field(default_factory=secrets.token_hex)  # makes a second click harmless
    rows: dict[str, list[Row]] = field(default_factory=dict)
    search: dict[str, str] = field(default_factory=dict)

    @classmethod
    def posted(cls, form: FormData) -> Self:
        return cls(
            **{name: typed(form, name) for name in _SINGLE_FIELDS},
            rows={table: _posted_rows(form, table) for table in COLUMNS},
            search={key: typed(form, key) for key in search_fields.KEYS},
        )

    def fill(self, definition: Mapping[str, Any]) -> None:
        """From a campaign or a registered model. A table with no rows gets a blank one."""
        parameters = definition.get("parameters", {})
        self.rows["parameter"] = [_parameter_row(*each) for each in parameters.items()]
        self.set_targets(definition.get("targets", {}))
        self.search = search_fields.shown(Search().to_dict() | definition.get("search", {}))
        for table in COLUMNS:
            if not self.rows[table]:
                self.add_row(table)

    def set_targets(self, targets: Mapping[str, Mapping[str, Any]]) -> None:
        self.rows["target"] = [_target_row(*each) for each in targets.items()]

    def add_row(self, table: str) -> None:
        self.rows[table].append(dict.fromkeys(COLUMNS[table], ""))

    def filled_rows(self, table: str) -> dict[str, Row]:
        """By the start of their fields' names. A row with nothing typed in it is left out."""
        return {
            f"{table}-{place}": row
            for place, row in enumerate(self.rows[table])
            if any(text for column, text in row.items() if column not in ("scale", "kind"))
        }


def _posted_rows(form: FormData, table: str) -> list[Row]:
    places = takewhile(lambda place: f"{table}-{place}-name" in form, count())
    return [
        {column: typed(form, f"{table}-{place}-{column}") for column in COLUMNS[table]}
        for place in places
    ]


def _parameter_row(name: str, parameter: Mapping[str, Any]) -> Row:
    numbers = {"step": 1 if parameter.get("integer") else None} | dict(parameter)
    return {key: _text(numbers.get(key)) for key in ("low", "high", "step", "start", "scale")} | {
        "name": name,
        "values": " ".join(map(exactly, parameter.get("values", ()))),
    }


def _target_row(name: str, target: Mapping[str, Any]) -> Row:
    kind = next(kind for kind in KINDS if kind in target)
    rest = {key: _text(target.get(key)) for key in ("tolerance", "column")}
    return {"name": name, "kind": kind, "value": _text(target[kind])} | rest


def _text(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else exactly(value)

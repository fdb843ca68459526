"""The form that edits a campaign. Only fields whose text has changed become part of the edit."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import count, takewhile
from typing import Any

from starlette.datastructures import FormData

from calibrant.answers.number_format import exactly
from calibrant.config.typed_values import value_in
from calibrant.dashboard import forms
from calibrant.dashboard.forms import FormErrors, typed
from calibrant.dashboard.uploads import SeriesUpload
from calibrant.errors import InvalidInput, Keys
from calibrant.readers.records import canonical
from calibrant.schemas import Result
from calibrant.service.campaigns.differences import BY_KEY
from calibrant.service.campaigns.patches import OPERATORS_KEYS
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import as_toml

Table = dict[str, Any]

KINDS = ("value", "at_least", "at_most")
READING_KEYS = tuple(key for key in OPERATORS_KEYS if key != "deterministic")
_ROW_KEYS = {
    "target": ("tolerance", "sd", "column"),
    "series": (
        *("tolerance", "sd", "column", "key", "interpolate", "weight"),
        *("accept", "window", "validation"),
    ),
    "forecast": ("column",),
    "parameter": ("low", "high", "step", "scale", "start", "values", "prior"),
}
_TABLES = {"target": "targets", "series": "targets", "forecast": "forecasts"}
_SEARCH_KEYS = ("max_batches", "parallel", "priority", "max_time", "horizon", "burn_in")
_NAMES = ("column", "scale")  # text, even if it looks like a number
_NUMBERS = ("low", "high", "step", "start", "weight", *KINDS)


@dataclass(frozen=True)
class Row:
    prefix: str  # of its fields' names
    name: str | None  # as it is stored; None for a new one
    stored: Table


class EditForm:
    def __init__(self, spec: CampaignSpec, result: Result, is_admin: bool) -> None:
        self._definition, self._is_admin = spec.to_dict(), is_admin
        series = [name for name, target in spec.targets.items() if target.is_series]
        self.rows = {
            "target": self._rows("target", "targets", spec.scalars),
            "series": self._rows("series", "targets", series),
            "forecast": self._rows("forecast", "forecasts", spec.forecasts or ()),
            "parameter": self._rows("parameter", "parameters", spec.parameters),
        }
        self._stored = self._texts(result)
        self.texts, self.upload = dict(self._stored), SeriesUpload()
        self.version = sha256(json.dumps(self._stored).encode()).hexdigest()

    def take(self, form: FormData) -> None:
        """What was typed, with any rows that were added."""
        for kind in ("target", "forecast"):
            places = count(len(self.rows[kind]))
            for _ in takewhile(lambda place: f"{kind}-{place}-name" in form, places):  # noqa: B023
                self.add_row(kind)
        posted = (name for name in self.texts if name in form)
        self.texts |= {name: typed(form, name).replace("\r\n", "\n") for name in posted}
        self.upload = SeriesUpload.posted(form)

    def add_row(self, kind: str) -> str:
        """Return the name of its first field."""
        self.rows[kind].append(row := Row(f"{kind}-{len(self.rows[kind])}", None, {}))
        self._stored |= (blank := _row_texts(kind, row))
        self.texts |= blank
        return f"{row.prefix}-name"

    def changes(self, faults: FormErrors, columns: Collection[str] | None) -> Table:
        """`columns` are those that the runs are known to have, or None if no run has finished."""
        found: Table = {"targets": {}, "forecasts": {}, "parameters": {}}
        for kind, table in _TABLES.items():
            for row in self.rows[kind]:
                self._take_output(kind, row, found[table], faults, columns)
        self._take_upload(found["targets"], faults)
        for row in self.rows["parameter"]:
            if own := self._row_changes("parameter", row, ("parameters", str(row.name)), faults):
                found["parameters"][row.name] = own
        search = {key: self.texts[key] for key in _SEARCH_KEYS if self._has_changed(key)}
        found["search"] = forms.read_search(search, faults)
        if self._has_changed("goal"):
            found["search"]["goal"] = self.texts["goal"] or None
        found["model"] = {
            key: _replacing(self._definition["model"].get(key), _value(self.texts[f"model-{key}"]))
            for key in (*READING_KEYS, "output")
            if self._has_changed(f"model-{key}")
        }
        for key in (*READING_KEYS, "output"):
            faults.expect(("model", key), f"model-{key}")
        return {table: own for table, own in found.items() if own} | self._whole_values(faults)

    def _whole_values(self, faults: FormErrors) -> Table:
        def parts(field: str, separator: str) -> list[str]:
            return list(filter(None, map(str.strip, self.texts[field].split(separator))))

        values: Table = {key: self.texts[key] or None for key in ("name", "notes")}
        values |= {"tags": parts("tags", ","), "constraints": parts("constraints", "\n")}
        for key in values:
            faults.expect((key,), key)
        faults.expect(("search", "goal"), "goal")
        found = {key: value for key, value in values.items() if self._has_changed(key)}
        return found | {"start_from": None} if self.texts["without_earlier"] else found

    def _take_output(
        self, kind: str, row: Row, table: Table, faults: FormErrors, columns: Collection[str] | None
    ) -> None:
        name = self.texts[field := f"{row.prefix}-name"]
        if self.texts[f"{row.prefix}-remove"]:
            table.setdefault(str(row.name), None)
            return
        faults.expect(path := (_TABLES[kind], name), field)
        own = self._row_changes(kind, row, path, faults)
        if row.name is None and not (name or own):
            return
        others = (other for each in _TABLES for other in self.rows[each] if other is not row)
        kept = (other for other in others if not self.texts[f"{other.prefix}-remove"])
        if not name or any(self.texts[f"{other.prefix}-name"] == name for other in kept):
            faults.add(field, "Give it a name that no other target or forecast has.")
        if name == row.name:
            table |= {name: own} if own else {}
            return
        whole = {k: v for k, v in row.stored.items() if not (k in KINDS and own.keys() & KINDS)}
        if row.name is not None:
            table.setdefault(row.name, None)
            if columns is not None and canonical(name) not in map(canonical, columns):
                whole.setdefault("column", row.name)  # a new name for the same output
        # It may take the name of one that is removed, and must not inherit from that.
        table[name] = _replacing(self._definition.get(path[0], {}).get(name), whole | own)

    def _row_changes(self, kind: str, row: Row, path: Keys, faults: FormErrors) -> Table:
        found: Table = {}
        for key in _ROW_KEYS[kind]:
            faults.expect((*path, key), field := f"{row.prefix}-{key}")
            if self._has_changed(field):
                value = _typed_value(key, field, self.texts[field], faults)
                found[key] = _replacing(row.stored.get(key), value)
        if kind == "target":
            field, aim = f"{row.prefix}-value", self.texts[f"{row.prefix}-kind"]
            for key in KINDS:
                faults.expect((*path, key), field)
            if self._has_changed(field) or (row.name and self._has_changed(f"{row.prefix}-kind")):
                found[aim if aim in KINDS else "value"] = faults.number(field, self.texts[field])
        return found

    def _take_upload(self, targets: Table, faults: FormErrors) -> None:
        if not self.upload:
            return
        if not (name := self.texts["measured_name"]):
            faults.add(
                "measured_name", "Name the series: a new one, or one whose values to replace."
            )
            return
        stored = self._definition["targets"].get(name, {}) | (targets.get(name) or {})
        options = self.upload.options
        own = {"column": options["column"] or stored.get("column") or name}
        own["key"] = options["key"] or ", ".join(stored.get("key") or ())
        upload = replace(self.upload, options=options | own)
        faults.expect(("targets", name), "measured_table")
        try:
            series, _ = upload.target()
        except InvalidInput as error:
            faults.add("measured_table", str(error))
            return
        column = {"column": own["column"]} if own["column"] != name else {}
        targets[name] = (targets.get(name) or {}) | series | column

    def _has_changed(self, field: str) -> bool:
        return self.texts.get(field) != self._stored.get(field)

    def _rows(self, kind: str, table: str, names: Collection[str]) -> list[Row]:
        stored = self._definition.get(table, {})
        return [Row(f"{kind}-{place}", name, stored[name]) for place, name in enumerate(names)]

    def _texts(self, result: Result) -> dict[str, str]:
        definition, search = self._definition, self._definition["search"]
        texts = {
            key: text for key, text in forms.search_texts(search).items() if key in _SEARCH_KEYS
        }
        texts |= {
            "name": result.name or "",
            "tags": ", ".join(result.tags),
            "notes": result.notes or "",
            "goal": search.get("goal", ""),
            "constraints": "\n".join(
                " ".join(c.split()) for c in definition.get("constraints", ())
            ),
            "measured_name": "",
            "without_earlier": "",
        }
        for kind, rows in self.rows.items():
            for row in rows:
                texts |= _row_texts(kind, row)
        if model := definition.get("model"):
            keys = (*READING_KEYS, *["output"] * self._is_admin)
            texts |= {f"model-{key}": _text(model.get(key)) for key in keys}
        return texts


def _row_texts(kind: str, row: Row) -> dict[str, str]:
    stored: Table = row.stored | {"name": row.name, "remove": None}
    stored["interpolate"] = "yes" if stored.get("interpolate") else None
    stored["key"] = ", ".join(stored.get("key", ()))
    stored["values"] = " ".join(map(exactly, stored.get("values", ())))
    if isinstance(stored.get("sd"), dict):
        stored["sd"] = "by key"
    texts = {key: _text(stored.get(key)) for key in ("name", "remove", *_ROW_KEYS[kind])}
    if kind == "target":
        aim = next((key for key in KINDS if key in stored), "value")
        texts |= {"kind": aim, "value": _text(stored.get(aim))}
    return {f"{row.prefix}-{key}": text for key, text in texts.items()}


def _text(value: object) -> str:
    if isinstance(value, str):
        return value if value == value.strip() else as_toml(value)
    return "" if value is None else exactly(value) if isinstance(value, float) else as_toml(value)


def _value(text: str) -> object:
    return value_in(text) if text else None


def _typed_value(key: str, field: str, text: str, faults: FormErrors) -> object:
    if not text or key in _NAMES:
        return text or None
    if key in _NUMBERS or (key in ("tolerance", "sd") and not text.endswith("%")):
        return faults.number(field, text)
    if key in ("tolerance", "sd"):
        return f"{faults.number(field, text.removesuffix('%').strip())}%"
    if key == "interpolate":
        return True
    if key == "key":
        return [name.strip() for name in text.split(",")]
    if key == "values":
        words = re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", text) else ",", text)
        return [faults.number(field, word) for word in words if word]
    return value_in(text if text.startswith("{") else f"{{ {text} }}")


def _replacing(old: object, new: object) -> object:
    """A patch that leaves none of the old table's keys, since a field shows a table whole."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    inner = {k: v if k in BY_KEY else _replacing(old.get(k), v) for k, v in new.items()}
    return dict.fromkeys(old) | inner

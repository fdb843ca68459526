"""The form for a new campaign. It holds text as it was typed, so that an error loses nothing."""

import base64
import math
import re
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any, Self

from starlette.datastructures import FormData, UploadFile

from calibrant.answers.number_format import exactly
from calibrant.config.target_table import targets_in
from calibrant.dashboard import forms
from calibrant.dashboard.forms import FormErrors, number_in, typed
from calibrant.errors import InvalidInput
from calibrant.readers.text import LARGEST_DEFINITION, decode
from calibrant.schemas import RegisteredModel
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
_KEPT_SETTINGS = ("goal", "launch_cost", "max_seed")
Table = dict[str, Any]
# A line through the median batches to a verdict in docs/benchmarks.md: 10 to 17 with two
# parameters, 18 to 20 with five, and 27 with ten.
_BATCHES_TO_BEGIN, _BATCHES_A_PARAMETER = 9.5, 1.8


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
    constraints: str | None = None  # one a line; None if the form came without the field

    @classmethod
    def posted(cls, form: FormData) -> Self:
        return cls(
            **{name: typed(form, name) for name in _SINGLE_FIELDS},
            rows={table: _posted_rows(form, table) for table in COLUMNS},
            search={key: typed(form, key) for key in forms.SEARCH_KEYS},
            constraints=typed(form, "constraints") if "constraints" in form else None,
        )

    def fill(self, definition: Mapping[str, Any]) -> None:
        """From a campaign or a registered model. A table with no rows gets a blank one."""
        parameters = definition.get("parameters", {})
        self.rows["parameter"] = [_parameter_row(*each) for each in parameters.items()]
        self.constraints = "\n".join(" ".join(c.split()) for c in definition.get("constraints", ()))
        targets = definition.get("targets", {})
        self.set_targets({name: each for name, each in targets.items() if _has_a_row(each)})
        self.search = forms.search_texts(Search().to_dict() | definition.get("search", {}))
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


def _has_a_row(target: Mapping[str, Any]) -> bool:
    return target.keys() <= {*KINDS, "tolerance", "column"}


def kept_targets(original: Mapping[str, Any]) -> Table:
    """Those that the form has no fields for, such as series."""
    return {name: t for name, t in original.get("targets", {}).items() if not _has_a_row(t)}


def kept_tables(form: CampaignForm, original: Mapping[str, Any]) -> Table:
    """Those that the form has no fields for. A registered model brings its own derived values."""
    names = ["forecasts", "constraints", "prior_information", "regularisation"]
    is_another = form.copy and form.model not in (NO_MODEL, COPIED_MODEL, original.get("model"))
    names += ["derived"] * (not is_another) + ["scaling"] * (form.model == COPIED_MODEL)
    return {name: original[name] for name in names if original.get(name)}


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


def definition_of(form: CampaignForm, faults: FormErrors, original: Mapping[str, Any]) -> Table:
    """Without its model. Whatever cannot be read is added to `faults`.

    What the form has no fields for is kept from the `original`.
    """
    for key in ("name", "model", "parameters", "targets", "constraints"):
        faults.expect((key,), key)
    of_callers = "continuation", "deterministic", "warm_start", "lease_time"
    skipped = () if form.model == NO_MODEL else of_callers
    search = {key: text for key, text in form.search.items() if key not in skipped}
    definition: Table = {
        "name": form.name or None,
        "parameters": _rows(form, "parameter", _parameter, faults),
        "targets": kept_targets(original) | _rows(form, "target", _target, faults),
        "search": forms.read_search(search, faults),
    }
    for table in ("parameters", "targets"):
        if not definition[table]:
            faults.add(table, f"Give at least one {table[:-1]}.")
    for name, parameter in definition["parameters"].items():
        before = original.get("parameters", {}).get(name, {})
        if prior := before.get("prior"):
            parameter["prior"] = prior
        if before.get("reach") and "start" in parameter and "step" not in parameter:
            parameter["reach"] = before["reach"] if parameter["scale"] == before["scale"] else None
    kept = original.get("search", {}).items()
    definition["search"] |= {key: value for key, value in kept if key in _KEPT_SETTINGS}
    definition |= kept_tables(form, original)
    if form.constraints is not None:
        lines = map(str.strip, form.constraints.splitlines())
        definition["constraints"] = [line for line in lines if line]
    if not form.earlier:
        return definition
    faults.expect(("start_from",), "earlier")
    if form.model_changed not in ("yes", "no"):
        faults.add("model_changed", "Choose one: it decides how far the old runs are believed.")
    start = {"campaign": form.earlier, "model_changed": form.model_changed == "yes"}
    return definition | {"start_from": start}


def _rows(
    form: CampaignForm,
    table: str,
    read: Callable[[str, Row, FormErrors], Table],
    faults: FormErrors,
) -> Table:
    found: Table = {}
    rows = form.filled_rows(table)
    for prefix, row in rows.items():
        name, values = row["name"], read(prefix, row, faults)
        if not name or name in found:
            faults.add(f"{prefix}-name", f"Each {table} needs a name of its own.")
            continue
        found[name] = values
        faults.expect((f"{table}s", name), f"{prefix}-name")
        for key in (*COLUMNS[table], *KINDS):
            faults.expect((f"{table}s", name, key), f"{prefix}-{'value' if key in KINDS else key}")
    return found


def _parameter(prefix: str, row: Row, faults: FormErrors) -> Table:
    given = [key for key in ("low", "high", "step", "start") if row[key]]
    parameter: Table = {key: faults.number(f"{prefix}-{key}", row[key]) for key in given}
    if listed := row["values"]:
        # Among spaces, a comma inside a number is its decimal mark.
        words = re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", listed) else ",", listed)
        parameter["values"] = [faults.number(f"{prefix}-values", word) for word in words if word]
    return parameter | {"scale": row["scale"] or "linear"}


def _target(prefix: str, row: Row, faults: FormErrors) -> Table:
    kind = row["kind"] if row["kind"] in KINDS else "value"
    size = faults.number(f"{prefix}-tolerance", row["tolerance"].removesuffix("%").strip())
    target = {
        kind: faults.number(f"{prefix}-value", row["value"]),
        "tolerance": f"{size}%" if row["tolerance"].endswith("%") else size,
    }
    return target | {"column": row["column"]} if row["column"] else target


@dataclass(frozen=True)
class CostEstimate:
    parameters: int
    batches: int  # to a verdict, were there budget enough
    budget: int
    parallel: int
    seconds_a_batch: float | None

    @property
    def rounds(self) -> int:
        """Of batches that run side by side."""
        return math.ceil(min(self.batches, self.budget) / self.parallel)


def likely_cost(form: CampaignForm, model: RegisteredModel | None) -> CostEstimate:
    parameters = max(len(form.filled_rows("parameter")), 1)
    pace = model.seconds_per_iteration if model else None
    length = 1 if model and model.continuation == "none" else _setting(form, "batch_iterations")
    return CostEstimate(
        parameters=parameters,
        batches=round(_BATCHES_TO_BEGIN + _BATCHES_A_PARAMETER * parameters),
        budget=_setting(form, "max_batches"),
        parallel=_setting(form, "parallel"),
        seconds_a_batch=pace * length if pace else None,
    )


def _setting(form: CampaignForm, key: str) -> int:
    """The default, while what is typed makes no sense."""
    try:
        search = Search.parse({key: number_in(form.search[key])})
    except InvalidInput:
        search = Search()
    return int(getattr(search, key))


_PASTED = "The table"


@dataclass(frozen=True)
class TargetUpload:
    data: bytes = b""
    source: str = _PASTED
    sheet: str = ""
    decimal: str = ""

    @classmethod
    def posted(cls, form: FormData) -> Self:
        """A file just chosen comes first; then pasted text; then a workbook sent before."""
        settings = typed(form, "sheet"), typed(form, "decimal")
        upload, pasted = form.get("upload"), form.get("table")
        if isinstance(upload, UploadFile) and upload.filename:
            data = upload.file.read(LARGEST_DEFINITION + 1)
            return cls(data, upload.filename[-100:], *settings)
        if isinstance(pasted, str) and pasted.strip():  # its leading tabs are empty cells
            return cls(pasted.encode(errors="replace"), _PASTED, *settings)
        with suppress(ValueError):
            if kept := base64.b64decode(typed(form, "workbook"), validate=True):
                return cls(kept, typed(form, "workbook_name"), *settings)
        return cls(b"", _PASTED, *settings)

    def __bool__(self) -> bool:
        return bool(self.data) or self.source != _PASTED

    def targets(self) -> dict[str, Any]:
        if len(self.data) > LARGEST_DEFINITION:
            limit = f"{LARGEST_DEFINITION >> 20} MiB"
            raise InvalidInput(f"{self.source} is over {limit}, which is the limit for a table.")
        decimal = self.decimal if self.decimal in (".", ",") else None
        if not (targets := targets_in(self.data, self.source, self.sheet or None, decimal)):
            raise InvalidInput(f"{self.source} has a header, but no targets under it.")
        return targets

    # A page cannot fill a file field in again, so a table with a fault goes back in one of these.

    @property
    def text(self) -> str:
        text = decode(self.data) if len(self.data) <= LARGEST_DEFINITION else ""
        return "" if "\0" in text else text

    @property
    def workbook(self) -> str:
        fits = self.data.startswith(b"PK\x03\x04") and len(self.data) <= LARGEST_DEFINITION
        return base64.b64encode(self.data).decode() if fits else ""

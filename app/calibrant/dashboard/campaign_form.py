"""The form for a new campaign. It holds text as it was typed, so that an error loses nothing."""

import json
import math
import re
import secrets
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any, Self

from starlette.datastructures import FormData

from calibrant.answers.number_format import counted, exactly
from calibrant.config.campaign_file import parse_json
from calibrant.dashboard import forms
from calibrant.dashboard.forms import FormErrors, number_in, typed
from calibrant.dashboard.uploads import names_in
from calibrant.errors import InvalidInput
from calibrant.schemas import RegisteredModel
from calibrant.spec.campaign import usual_budget
from calibrant.spec.search import Search

Row = dict[str, str]

NO_MODEL = ""
COPIED_MODEL = "(copied)"  # no registered model can have this name
COLUMNS = {
    "parameter": ("name", "low", "high", "step", "scale", "start", "values"),
    "target": ("name", "kind", "value", "tolerance", "column"),
    # `data` is the rest of the target as JSON, and `about` describes its observations.
    "series": (
        *("name", "column", "key", "interpolate", "sd", "tolerance", "nse", "from", "to"),
        *("data", "about"),
    ),
}
KINDS = ("value", "at_least", "at_most")
_SINGLE_FIELDS = ("name", "model", "copy", "earlier", "model_changed", "nonce")
_KEPT_SETTINGS = ("goal", "launch_cost", "max_seed")
_MOST_SERIES_BYTES = 4 * 2**20  # of JSON, which goes to the browser and back with the form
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
            rows={table: posted_rows(form, table, columns) for table, columns in COLUMNS.items()},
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
        self.rows["series"] = [_series_row(*each) for each in _series_with_rows(targets).items()]
        if not self.rows["parameter"]:
            self.add_row("parameter")
        if not targets:
            self.add_row("target")

    def set_targets(self, targets: Mapping[str, Mapping[str, Any]]) -> None:
        self.rows["target"] = [_target_row(*each) for each in targets.items()]

    def add_series(self, name: str, target: Mapping[str, Any]) -> str:
        """In place of any target of that name. Returns a description of its observations."""
        row, is_first = _series_row(name, target), not self.rows["series"]
        rows = [*(each for each in self.rows["series"] if each["name"] != name), row]
        if sum(len(each["data"].encode()) for each in rows) > _MOST_SERIES_BYTES:
            raise InvalidInput(
                f"The series would take over {_MOST_SERIES_BYTES >> 20} MiB, which is the limit "
                "for this form. Use fewer observations, or a campaign file."
            )
        self.rows["series"] = rows
        self.rows["target"] = [r for r in self.filled_rows("target").values() if r["name"] != name]
        if is_first and self.search.get("max_batches") == str(Search().max_batches):
            self.search["max_batches"] = str(usual_budget(len(self.filled_rows("parameter"))))
        return row["about"]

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
    """Those that the form has no fields for, and series that are too large for it."""
    series = _series_with_rows(targets := original.get("targets", {}))
    return {name: t for name, t in targets.items() if not (_has_a_row(t) or name in series)}


def _series_with_rows(targets: Mapping[str, Any]) -> Table:
    series = {name: target for name, target in targets.items() if "observed" in target}
    return series if len(json.dumps(series)) <= _MOST_SERIES_BYTES else {}


def kept_tables(form: CampaignForm, original: Mapping[str, Any]) -> Table:
    """Those that the form has no fields for. A registered model brings its own derived values."""
    names = ["forecasts", "constraints", "prior_information", "regularisation"]
    is_another = form.copy and form.model not in (NO_MODEL, COPIED_MODEL, original.get("model"))
    names += ["derived"] * (not is_another) + ["scaling"] * (form.model == COPIED_MODEL)
    return {name: original[name] for name in names if original.get(name)}


def posted_rows(form: FormData, table: str, columns: Sequence[str]) -> list[Row]:
    places = takewhile(lambda place: f"{table}-{place}-{columns[0]}" in form, count())
    return [
        {column: typed(form, f"{table}-{place}-{column}") for column in columns} for place in places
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


def _series_row(name: str, target: Mapping[str, Any]) -> Row:
    rest: Table = {key: dict(v) if key in ("accept", "window") else v for key, v in target.items()}
    keys = [key for key, value in rest["observed"].items() if value is not None]
    about = counted(len(keys), "observation") + (f", from {keys[0]} to {keys[-1]}" if keys else "")
    if gaps := len(rest["observed"]) - len(keys):
        about += f", and {counted(gaps, 'key')} with no value"
    row = {"name": name, "about": about, "key": ", ".join(rest.get("key") or ())}
    for key in ("column", "sd", "tolerance"):
        row[key] = "" if isinstance(rest.get(key), dict) else _text(rest.pop(key, None))
    row["interpolate"] = "yes" if rest.pop("interpolate", None) else ""
    row["nse"] = _text(rest.get("accept", {}).pop("nse", None))
    row |= {end: _text(rest.get("window", {}).pop(end, None)) for end in ("from", "to")}
    rest = {key: value for key, value in rest.items() if value not in (None, {})}
    return row | {"data": json.dumps(rest, separators=(",", ":"), ensure_ascii=False)}


def _text(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else exactly(value)


def definition_of(
    form: CampaignForm, faults: FormErrors, original: Mapping[str, Any], needs_targets: bool = True
) -> Table:
    """Without its model. Whatever cannot be read is added to `faults`.

    What the form has no fields for is kept from the `original`.
    """
    for key in ("name", "model", "parameters", "targets", "constraints"):
        faults.expect((key,), key)
    of_callers = "continuation", "deterministic", "warm_start", "lease_time"
    skipped = () if form.model == NO_MODEL else of_callers
    search = {key: text for key, text in form.search.items() if key not in skipped}
    targets = _rows(form, "target", _target, faults)
    targets |= _rows(form, "series", _series, faults, taken=targets)
    definition: Table = {
        "name": form.name or None,
        "parameters": _rows(form, "parameter", _parameter, faults),
        "targets": kept_targets(original) | targets,
        "search": forms.read_search(search, faults),
    }
    for table in ("parameters", "targets") if needs_targets else ("parameters",):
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
        faults.add("model_changed", "Choose one. It decides how much weight the earlier runs get.")
    start = {"campaign": form.earlier, "model_changed": form.model_changed == "yes"}
    return definition | {"start_from": start}


def _rows(
    form: CampaignForm,
    table: str,
    read: Callable[[str, Row, FormErrors], Table],
    faults: FormErrors,
    taken: Container[str] = (),
) -> Table:
    found: Table = {}
    rows, kind = form.filled_rows(table), "parameter" if table == "parameter" else "target"
    for prefix, row in rows.items():
        name, values = row["name"], read(prefix, row, faults)
        if not name or name in found or name in taken:
            faults.add(f"{prefix}-name", f"Each {kind} needs a name of its own.")
            continue
        found[name] = values
        faults.expect((f"{kind}s", name), f"{prefix}-name")
        places = {key: key for key in COLUMNS[table]} | dict.fromkeys(KINDS, "value")
        for key, column in (places | {"accept": "nse", "window": "from"}).items():
            if column in row:
                faults.expect((f"{kind}s", name, key), f"{prefix}-{column}")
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
    target = {
        kind: faults.number(f"{prefix}-value", row["value"]),
        "tolerance": _size(f"{prefix}-tolerance", row["tolerance"], faults),
    }
    return target | {"column": row["column"]} if row["column"] else target


def _series(prefix: str, row: Row, faults: FormErrors) -> Table:
    try:
        target = parse_json(row["data"])
    except InvalidInput:
        target = None
    inner = ("accept", "window")
    if not (isinstance(target, dict) and all(type(target.get(k, {})) is dict for k in inner)):
        faults.add(f"{prefix}-name", "Its observations were damaged. Remove it, and add it again.")
        return {}
    keys = target.get("key")  # the name of one may have a comma in it
    if not (isinstance(keys, list) and ", ".join(map(str, keys)) == row["key"]):
        target["key"] = names_in(row["key"])
    target |= {k: _size(f"{prefix}-{k}", row[k], faults) for k in ("sd", "tolerance") if row[k]}
    if row["interpolate"]:
        target["interpolate"] = True
    if row["nse"]:
        target.setdefault("accept", {})["nse"] = faults.number(f"{prefix}-nse", row["nse"])
    if window := {end: row[end] for end in ("from", "to") if row[end]}:
        target["window"] = window
    return target | {"column": row["column"]} if row["column"] else target


def _size(field_name: str, text: str, faults: FormErrors) -> float | str:
    size = faults.number(field_name, text.removesuffix("%").strip())
    return f"{size}%" if text.endswith("%") else size


@dataclass(frozen=True)
class CostEstimate:
    parameters: int
    is_fit: bool  # of series
    batches: int  # to a verdict, were there budget enough; for a fit, the usual budget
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
    is_fit = bool(form.rows["series"])
    to_a_verdict = round(_BATCHES_TO_BEGIN + _BATCHES_A_PARAMETER * parameters)
    return CostEstimate(
        parameters=parameters,
        is_fit=is_fit,
        batches=usual_budget(parameters) if is_fit else to_a_verdict,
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

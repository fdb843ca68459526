"""The form for a registered model. It holds text as it was typed, so that an error loses nothing.

The common keys have fields. Every other key goes into a box of TOML, so that saving keeps it.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from starlette.datastructures import FormData

from calibrant.config.toml_text import toml_lines, toml_text
from calibrant.dashboard import campaign_form
from calibrant.dashboard.campaign_form import CampaignForm, Row, Table, posted_rows
from calibrant.dashboard.definition_text import (
    command_text,
    lines_in,
    take_lines,
    text_in,
    with_toml,
    words_in,
)
from calibrant.dashboard.forms import FormErrors
from calibrant.spec.campaign import usual_budget
from calibrant.spec.model_definition import ModelDefinition
from calibrant.spec.search import Search
from calibrant.spec.site import LOCAL
from calibrant.spec.validation import expanded

COLUMNS = {
    "template": ("source", "name"),
    "output": ("source", "file", "format", "pattern", "instructions", "more"),
}
_STREAMS = ("stdout", "stderr")
_FLAGS = ("deterministic", "warm_start")
_LISTS = ("copy_in", "link_in")
_SEARCH = ("batch_iterations", "burn_in", "max_batches", "parallel")
_FIELDS = ("directory", "command", "site", "continuation", "environment", *_FLAGS, *_LISTS)
# Their names differ from the model's keys where the campaign's own form has the same one.
_NAMES = {key: f"model-{key}" for key in _FIELDS}


@dataclass
class ModelForm:
    label: str = ""  # the name that it is registered under
    texts: dict[str, str] = field(default_factory=lambda: dict.fromkeys(_FIELDS, ""))
    rows: dict[str, list[Row]] = field(default_factory=lambda: {table: [] for table in COLUMNS})
    defaults: CampaignForm = field(default_factory=CampaignForm)
    more: str = ""

    @classmethod
    def blank(cls) -> Self:
        form = cls()
        form.texts["site"] = LOCAL
        form.add_row("output")
        form.defaults.fill({})
        form.defaults.rows["target"], form.defaults.search = [], dict.fromkeys(_SEARCH, "")
        return form

    @classmethod
    def posted(cls, form: FormData) -> Self:
        defaults = CampaignForm.posted(form)
        defaults.model = defaults.copy = defaults.earlier = ""
        defaults.search = {key: defaults.search[key] for key in _SEARCH}
        return cls(
            text_in(form, "label"),
            {key: text_in(form, name) for key, name in _NAMES.items()},
            {table: posted_rows(form, table, columns) for table, columns in COLUMNS.items()},
            defaults,
            text_in(form, "more"),
        )

    @classmethod
    def of(cls, label: str, definition: Mapping[str, Any]) -> Self:
        form, rest = cls(label), deepcopy(dict(definition))
        form.defaults.fill(definition)
        form.defaults.rows["target"] = list(form.defaults.filled_rows("target").values())
        form.defaults.name = rest.pop("name", "")
        form._take_model(rest["model"])
        form._take_search(rest["search"], ModelDefinition.parse(definition))
        rest.pop("constraints", None)
        extras = {
            name: {key: each[key] for key in ("prior", "reach") if key in each}
            for name, each in rest["parameters"].items()
        }
        rest["parameters"] = {name: each for name, each in extras.items() if each}
        without_rows = campaign_form.kept_targets(definition).items()
        rest["targets"] = {name: each for name, each in without_rows if "observed" not in each}
        form.more = toml_text({key: value for key, value in rest.items() if value})
        return form

    def _take_model(self, model: Table) -> None:
        """Each key that has a field leaves `model`."""
        texts = self.texts
        texts |= {key: model.pop(key, "") for key in ("directory", "site", "continuation")}
        texts |= {key: "yes" if model.pop(key, None) else "" for key in _FLAGS}
        texts |= {key: take_lines(model, key) for key in _LISTS}
        texts["command"] = command_text(model.pop("command"))
        variables = model.get("environment", {})
        if all(value == value.strip() and "\n" not in value for value in variables.values()):
            texts["environment"] = "\n".join(f"{name}={text}" for name, text in variables.items())
            model.pop("environment", None)
        templates, outputs = model.pop("templates", {}).items(), model.pop("output")
        self.rows["template"] = [{"source": source, "name": name} for name, source in templates]
        self.rows["output"] = list(
            map(_output_row, outputs if type(outputs) is list else [outputs])
        )

    def _take_search(self, search: Table, spec: ModelDefinition) -> None:
        """A field is empty at its default, which may then follow the other settings."""
        usual = Search.parse({"batch_iterations": spec.search.batch_iterations}).to_dict()
        usual["batch_iterations"] = Search().batch_iterations
        if spec.needs_best_fit and spec.targets:
            usual["max_batches"] = usual_budget(len(spec.parameters))
        for key in [key for key, value in search.items() if usual.get(key) == value]:
            del search[key]
        self.defaults.search = {key: str(search.pop(key, "")) for key in _SEARCH}

    def add_row(self, table: str) -> None:
        self.rows[table].append(dict.fromkeys(COLUMNS[table], ""))

    def edit_rows(self, action: str, subject: str) -> str | None:
        """Return the element that should then have focus."""
        table, _, place = subject.partition(":")
        if action == "add" and table in COLUMNS:
            self.add_row(table)
            return f"{table}-{len(self.rows[table]) - 1}-source"
        if action == "remove" and table in COLUMNS:
            self.rows[table] = [row for i, row in enumerate(self.rows[table]) if str(i) != place]
            return f"add-{table}"
        return None

    def definition(self, faults: FormErrors, stored: Mapping[str, Any]) -> Table:
        """Series that are too large for the form are kept from the `stored` definition."""
        kept = {"targets": large_series(stored)}
        fields = campaign_form.definition_of(self.defaults, faults, kept, needs_targets=False)
        faults.forget(("model",))
        return with_toml(fields | {"model": self._model(faults)}, "more", self.more, faults)

    def _model(self, faults: FormErrors) -> Table:
        texts = self.texts
        for key, name in _NAMES.items():
            faults.expect(("model", key), name)
        if not texts["command"]:
            faults.add(_NAMES["command"], "Give the command that runs the model.")
        if not texts["continuation"]:
            faults.add(_NAMES["continuation"], "Choose one.")
        return {
            "command": words_in(_NAMES["command"], texts["command"], faults) or ["missing"],
            "directory": self._directory(faults),
            "site": texts["site"] or LOCAL,
            "continuation": texts["continuation"] or None,
            "templates": self._templates(faults) or None,
            "output": self._outputs(faults),
            "environment": _variables(texts["environment"], faults) or None,
            **{key: True if texts[key] else None for key in _FLAGS},
            **{key: lines_in(texts[key]) or None for key in _LISTS},
        }

    def _directory(self, faults: FormErrors) -> str | None:
        if not (text := self.texts["directory"]) or not text.isprintable():
            return text or None
        if not (path := expanded(text)).is_absolute():
            faults.add(_NAMES["directory"], "Give the full path, which starts with / or ~.")
        elif not _is_folder(path):
            faults.add(_NAMES["directory"], f"The server has no folder {path}. Check the path.")
        return str(path)

    def _templates(self, faults: FormErrors) -> dict[str, str]:
        faults.expect(("model", "templates"), "templates")
        found: dict[str, str] = {}
        for place, row in enumerate(self.rows["template"]):
            name, source = f"template-{place}-name", f"template-{place}-source"
            if row["source"] and (not row["name"] or row["name"] in found):
                faults.add(name, "Give each template its own file to write.")
            elif row["name"] and not row["source"]:
                faults.add(source, "Give the template's file.")
            elif row["name"]:
                found[row["name"]] = row["source"]
                faults.expect(("model", "templates", row["name"]), name)
        return found

    def _outputs(self, faults: FormErrors) -> list[Table]:
        faults.expect(("model", "output"), "outputs")
        found = []
        for place, row in enumerate(self.rows["output"]):
            prefix, path = f"output-{place}", ("model", "output", str(place))
            output = {key: row[key] or None for key in ("format", "pattern", "instructions")}
            faults.expect(path, f"{prefix}-more")
            for key in (*output, "file"):
                faults.expect((*path, key), f"{prefix}-{key}")
            if row["source"] not in _STREAMS and not row["file"]:
                faults.add(f"{prefix}-file", "Give the name of the file that the model writes.")
            source = (
                {"stream": row["source"]} if row["source"] in _STREAMS else {"file": row["file"]}
            )
            found.append(with_toml(source | output, f"{prefix}-more", row["more"], faults))
        return found


def large_series(definition: Mapping[str, Any]) -> Table:
    return {n: t for n, t in campaign_form.kept_targets(definition).items() if "observed" in t}


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _output_row(given: str | Table) -> Row:
    output = {"file": given} if isinstance(given, str) else dict(given)
    row = {"source": output.pop("stream", "file")}
    for key in ("file", "format", "pattern", "instructions"):
        text = output.get(key, "")
        # A field has one line, and loses the spaces at its ends.
        row[key] = output.pop(key, "") if text == text.strip() and text.isprintable() else ""
    return row | {"more": toml_lines(output)}


def _variables(text: str, faults: FormErrors) -> dict[str, str]:
    pairs = [line.partition("=") for line in lines_in(text)]
    if lacking := [name for name, sign, _ in pairs if not sign]:
        faults.add(_NAMES["environment"], f'"{lacking[0][:60]}" needs the form NAME=value.')
    return {name.strip(): value.strip() for name, sign, value in pairs if sign}

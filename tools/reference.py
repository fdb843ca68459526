"""Writes the manual's reference pages from the code. `make reference` runs this file."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from typer.main import get_command

import calibrant
from calibrant.cli.commands import create_app
from calibrant.client import Client
from calibrant.engine import log_expected_gain
from calibrant.schemas import Estimate
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.earlier_runs import EarlierRun
from calibrant.spec.model import Model, Output, ReadOptions
from calibrant.spec.site import SiteSpec

FOLDER = Path(__file__).parents[1] / "docs/reference"

Json = dict[str, Any]

_NOTICE = "<!-- Generated from the code by `make reference`. Edit the code, not this page. -->"
_TYPES = {
    "string": "text",
    "number": "number",
    "integer": "integer",
    "boolean": "true or false",
    "array": "list",
    "object": "table",
}
# pydantic names a bound in one of two ways, by whether a validator comes before it.
_BOUNDS = {
    "at least {}": ("ge", "minimum"),
    "above {}": ("gt", "exclusiveMinimum"),
    "at most {}": ("le", "maximum"),
    "below {}": ("lt", "exclusiveMaximum"),
    "up to {} items": ("maxItems", "maxProperties"),
}
_FOR_THE_SERVICE = {"restore", "sampler", "fitted", "view", "prediction_of"}  # of Calibration

_COMMANDS = """\
`CAMPAIGN` is a campaign's id or its first four or more characters, its name, or the file that `run`
was given. If several campaigns share a name, it means the latest, provided that the others have
ended. A command with `--server` can work on a server instead of the local home. It then takes its
token from `CALIBRANT_TOKEN`.

Results go to standard output. Progress and warnings go to standard error. The exit code is 0 if the
work ran to its end, 1 if it failed, 2 for bad usage or input, and 130 after Ctrl-C."""
_CAMPAIGN = """\
A campaign is a TOML or JSON file of up to 8 MiB. HTTP and Python take the same keys. An unknown key
is an error. A time is a number of seconds, or text such as `"90m"`, `"12h"` or `"1d 6h"`.
[Connect a model](../how-to/connect-a-model.md) shows the keys in use."""
_SITE = """\
A site is a TOML or JSON file, registered with `calibrant site add`.
[Run on a cluster](../how-to/cluster.md) shows the keys in use."""
_PYTHON = """\
[Calibrate from your own program](../how-to/python.md) shows these in use. Results are frozen
pydantic models from `calibrant.schemas`, with the same fields as [over HTTP](results.md)."""


def pages() -> dict[str, str]:
    earlier_run = ["## An earlier run", _prose(EarlierRun.__doc__), _keys(EarlierRun)]
    return {
        "commands.md": _page("Commands", _COMMANDS, *_commands(get_command(create_app()))),
        "campaign-keys.md": _page("Campaign keys", _CAMPAIGN, *_tables(CampaignSpec), *earlier_run),
        "site-keys.md": _page("Site keys", _SITE, *_tables(SiteSpec)),
        "python.md": _page("Python", _PYTHON, *_python()),
    }


def _page(title: str, *blocks: str) -> str:
    return "\n\n".join(filter(None, (f"# {title}", _NOTICE, *blocks))) + "\n"


def _grid(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    names = list(head)
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in rows]
    return "\n".join([f"| {' | '.join(names)} |", "|" + " --- |" * len(names), *lines] * any(lines))


def _cell(text: str) -> str:
    """Markdown readers disagree about an escaped bar in a code span, but not about HTML."""
    text = re.sub(r"`([^`]*)`", lambda m: f"<code>{m[1]}</code>" if "|" in m[1] else m[0], text)
    return " ".join(text.replace("|", "&#124;").split())


def _prose(text: str | None) -> str:
    """Brackets outside code would be taken for links."""
    parts = re.split(r"(`[^`]*`)", inspect.cleandoc(text or ""))
    return "".join(
        part if part[:1] == "`" else re.sub(r"([\[\]])", r"\\\1", part) for part in parts
    )


def _commands(group: Any, prefix: str = "calibrant") -> Iterator[str]:
    for name, command in group.commands.items():
        if command.hidden:
            continue
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix} {name}")
            continue
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        arguments = [each for each in shown if each.param_type_name == "argument"]
        usage = [_spelled(each) if each.required else f"[{_spelled(each)}]" for each in arguments]
        yield f"## {prefix} {name}"
        yield _prose(command.help)
        usage += ["[OPTIONS]"] * (shown != arguments)
        yield f"```text\n{' '.join([prefix, name, *usage])}\n```"
        rows = [(f"`{_spelled(each)}`", _option_meaning(each)) for each in shown]
        yield _grid(("Argument or option", "Meaning"), rows)


def _spelled(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return str(value)
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {value}"


def _option_meaning(parameter: Any) -> str:
    parts = [_prose(parameter.help)]
    if parameter.required and parameter.param_type_name == "option":
        parts.append("Required.")
    elif parameter.default is not None and parameter.default is not False:
        parts.append(f"Default: `{parameter.default}`.")
    return " ".join(parts)


def _tables(table: type[BaseModel], path: str = "", seen: set[type] | None = None) -> Iterator[str]:
    """This table's keys, and then those of each table inside it."""
    seen = set() if seen is None else seen
    if path:
        yield f"{'#' * (3 if path.replace('.NAME', '').count('.') else 2)} `{path}`"
    yield _prose(table.__doc__)
    shared = ReadOptions.model_fields if table is Model else {}
    yield _keys(table, without=shared)
    if shared:
        first, *_, last = shared
        yield f"The [keys](#modeloutput) from `{first}` to `{last}` may also be set here."
    for key, field in table.model_fields.items():
        for inner, by_name in _inner_tables(field.annotation):
            if key not in shared and inner not in seen:
                seen.add(inner)
                yield from _tables(inner, f"{path}.{key}".lstrip(".") + ".NAME" * by_name, seen)


def _inner_tables(kind: Any, by_name: bool = False) -> Iterator[tuple[type[BaseModel], bool]]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield kind, by_name
    for inner in get_args(kind):
        yield from _inner_tables(inner, by_name or getattr(kind, "__origin__", None) is dict)


def _keys(table: type[BaseModel], without: Iterable[str] = ()) -> str:
    schema = table.model_json_schema()
    names = [name for name in schema["properties"] if name not in without]
    if table is Output:  # its own keys before those that it inherits
        names.sort(key=lambda name: name in ReadOptions.model_fields)
    rows = []
    for name in names:
        key = schema["properties"][name]
        meaning = _prose(key["description"])
        if name in schema.get("required", ()):
            meaning += " Required."
        elif isinstance(default := key.get("default"), str | int | float):
            meaning += f" Default: `{json.dumps(default)}`."
        rows.append((f"`{name}`", _takes(key), meaning))
    return _grid(("Key", "Takes", "Meaning"), rows)


def _takes(schema: Json) -> str:
    if forms := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(dict.fromkeys(filter(None, map(_takes, forms))))
    if choices := schema.get("enum") or [schema[key] for key in ("const",) if key in schema]:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if isinstance(kind := schema.get("type", "object"), list):
        return "time"
    if kind == "null":
        return ""
    bounds = [
        words.format(f"{value:,}" if value == int(value) and abs(value) < 1e10 else f"{value:.3g}")
        for words, keys in _BOUNDS.items()
        for value in (schema[key] for key in keys if key in schema)
    ]
    return _TYPES[kind] + f" ({', '.join(bounds)})" * bool(bounds)


def _python() -> Iterator[str]:
    yield from _class("calibrant.Calibration", calibrant.Calibration, _FOR_THE_SERVICE)
    yield from ("## calibrant.Batch", _prose(calibrant.Batch.__doc__))
    yield from _class("calibrant.client.Client", Client, set())
    yield from ("## calibrant.schemas.Estimate", _prose(Estimate.__doc__))
    fields = Estimate.model_fields.items()
    yield _grid(("Field", "Meaning"), ((f"`{n}`", _prose(each.description)) for n, each in fields))
    yield "## Errors"
    public = [getattr(calibrant, name) for name in calibrant.__all__]
    rows = [
        (f"`calibrant.{each.__name__}`", _names(each.__bases__), _prose(each.__doc__))
        for each in public
        if isinstance(each, type) and issubclass(each, Exception)
    ]
    yield _grid(("Error", "Is also", "Meaning"), rows)
    yield "## calibrant.engine.log_expected_gain"
    yield from _described("log_expected_gain", log_expected_gain)


def _names(classes: Iterable[type]) -> str:
    return ", ".join(f"`{each.__name__}`" for each in classes)


def _class(path: str, kind: type, without: set[str]) -> Iterator[str]:
    yield f"## {path}"
    yield from _described(kind.__name__, kind)
    members = {name: m for base in reversed(kind.__mro__) for name, m in vars(base).items()}
    for name, member in members.items():
        if not name.startswith("_") and name not in without:
            yield f"### {kind.__name__}.{name}"
            if isinstance(member, property):
                yield f"A property. {_prose(member.__doc__)}".strip()
            else:
                yield from _described(name, getattr(kind, name))


def _described(name: str, function: Any) -> Iterator[str]:
    signature = inspect.signature(function)
    # The repr of a type differs between versions of Python and NumPy, and this page must not.
    plain = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    call = f"{name}{inspect.Signature(plain)}"
    if "calibrant." in (returned := inspect.formatannotation(signature.return_annotation)):
        call += " -> " + re.sub(r"\b[a-z_.]+\.", "", returned)
    yield f"```text\n{call}\n```"
    yield _prose(function.__doc__)


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")

"""A campaign file: in TOML or JSON, or a PEST control file."""

import json
import textwrap
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from calibrant.config.observed_table import Say, with_observations
from calibrant.config.pest_campaign import campaign_of
from calibrant.config.pest_control import is_control_file, read_control_file
from calibrant.config.target_table import read_targets
from calibrant.errors import InvalidInput, under
from calibrant.readers.text import decode, read_bytes
from calibrant.spec.validation import Name, Table, Text, expanded

DEEPEST = 16
LARGEST = 2**23  # it may hold observations

_TOO_DEEP = f"It is nested too deeply. The limit is {DEEPEST} levels."


class _TargetFile(Table):
    file: Text
    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Name | None = None


def read_definition(path: Path, say: Say = lambda _: None) -> dict[str, Any]:
    """Not yet validated, but with its table of targets read in and its paths made absolute.

    `say` is told what is ignored or skipped.
    """
    if is_control_file(path):
        definition, notes = campaign_of(read_control_file(path))
        for note in notes:
            say(f"Note: {note}")
        return definition
    data = read_table(path)
    with about(path):
        data = _with_targets(data, path.parent, say)
        if isinstance(targets := data.get("targets"), dict):
            data["targets"] = {
                k: with_observations(k, t, path.parent, say) for k, t in targets.items()
            }
    model, start = data.get("model"), data.get("start_from")
    if isinstance(model, dict):
        model["directory"] = _absolute(path, model.get("directory", "."))
    if isinstance(start, dict):
        earlier = _absolute(path, start.get("campaign"))
        if str(earlier).lower().endswith((".toml", ".json", ".pst")):
            start["campaign"] = earlier
        for log in logs if isinstance(logs := start.get("logs"), list) else ():
            if isinstance(log, dict) and "file" in log:
                log["file"] = _absolute(path, log["file"])
    return data


def read_table(path: Path) -> dict[str, Any]:
    """Any definition in TOML or JSON."""
    text = decode(read_bytes(path, LARGEST))
    with about(path):
        if not isinstance(data := _load(text, path), dict):
            raise InvalidInput("It must be a table of keys and values.")
    return data


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Errors name the file."""
    try:
        yield
    except InvalidInput as error:
        text = f"{path}:\n{textwrap.indent(str(error), '  ')}"
        raise InvalidInput.of(*error.faults, text=text) from None


def _absolute(file: Path, given: object) -> object:
    """What is no path is left for validation to name."""
    if not isinstance(given, str) or not given.isprintable():
        return given
    return str((file.parent / expanded(given)).resolve())


def parse_json(text: str) -> object:
    try:
        data = json.loads(text, object_pairs_hook=_refuse_repeats)
    except RecursionError:
        raise InvalidInput(_TOO_DEEP) from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid JSON: {error}.") from None
    level = [data]
    for _ in range(DEEPEST):
        inner = (
            each.values() if isinstance(each, dict) else each
            for each in level
            if isinstance(each, dict | list)
        )
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise InvalidInput(_TOO_DEEP)
    return data


def _with_targets(data: dict[str, Any], folder: Path, say: Say) -> dict[str, Any]:
    given = {"file": targets} if isinstance(targets := data.get("targets"), str) else targets
    if not (isinstance(given, dict) and isinstance(given.get("file"), str)):
        return data
    try:
        table = _TargetFile.parse(given)
    except InvalidInput as error:
        raise under("targets", error) from None
    settings = table.sheet, table.decimal, table.encoding
    return data | {"targets": read_targets(folder / table.file, *settings, say)}


def _load(text: str, path: Path) -> object:
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InvalidInput(_TOO_DEEP) from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid TOML: {error}.") from None


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets a second key silently replace the first."""
    if len(table := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f'the key "{key}" appears twice')
    return table

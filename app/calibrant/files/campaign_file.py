"""A campaign file, in TOML or JSON."""

import json
import textwrap
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any, Literal

from calibrant.errors import InvalidInput
from calibrant.files.target_table import read_targets
from calibrant.files.text import LARGEST_DEFINITION, decode, read_bytes
from calibrant.spec.base import Name, Table
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.paths import Text, expanded


class _TargetFile(Table):
    file: Text
    sheet: Name | None = None
    decimal: Literal[".", ","] | None = None


def read_campaign(path: Path) -> CampaignSpec:
    """The campaign, with its table of targets read in and `model.directory` made absolute."""
    text = decode(read_bytes(path, LARGEST_DEFINITION))
    try:
        spec = CampaignSpec.parse(_with_targets(_load(text, path), path.parent))
    except InvalidInput as error:
        raise InvalidInput(f"{path}:\n{textwrap.indent(str(error), '  ')}") from None
    if spec.model is None:
        return spec
    directory = (path.parent / expanded(spec.model.directory or ".")).resolve()
    model = spec.model.model_copy(update={"directory": str(directory)})
    return spec.model_copy(update={"model": model})


def parse_json(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_refuse_repeats)
    except RecursionError:
        raise InvalidInput("It is nested too deeply to be a campaign.") from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid JSON: {error}.") from None


def _with_targets(data: object, folder: Path) -> object:
    if not isinstance(data, dict):
        return data
    given = {"file": targets} if isinstance(targets := data.get("targets"), str) else targets
    if not (isinstance(given, dict) and isinstance(given.get("file"), str)):
        return data
    try:
        table = _TargetFile.parse(given)
    except InvalidInput as error:
        raise InvalidInput(f"targets.{error}") from None
    return data | {"targets": read_targets(folder / table.file, table.sheet, table.decimal)}


def _load(text: str, path: Path) -> object:
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InvalidInput("It is nested too deeply to be a campaign.") from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid TOML: {error}.") from None


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets a second key silently replace the first."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f'the key "{key}" appears twice')
    return dict(pairs)

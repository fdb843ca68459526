"""A campaign file, in TOML or JSON."""

import json
import textwrap
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from calibrant.errors import InvalidInput
from calibrant.files.text import decode
from calibrant.spec.campaign import CampaignSpec

LARGEST_FILE = 2**20


def read_campaign(path: Path) -> CampaignSpec:
    """The campaign, with `model.directory` made absolute: by default the file's own folder."""
    try:
        spec = CampaignSpec.parse(_load(path))
    except InvalidInput as error:
        raise InvalidInput(f"{path}:\n{textwrap.indent(str(error), '  ')}") from None
    if spec.model is None:
        return spec
    directory = (path.parent / Path(spec.model.directory or ".").expanduser()).resolve()
    model = spec.model.model_copy(update={"directory": str(directory)})
    return spec.model_copy(update={"model": model})


def parse_json(text: str) -> object:
    try:
        return json.loads(text, object_pairs_hook=_refuse_repeats)
    except RecursionError:
        raise InvalidInput("It is nested too deeply to be a campaign.") from None
    except ValueError as error:
        raise InvalidInput(f"It is not valid JSON: {error}.") from None


def _load(path: Path) -> object:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InvalidInput(f"{error.strerror}. Give the path of a campaign file.") from None
    if len(data) > LARGEST_FILE:
        raise InvalidInput("It is over 1 MiB, which is too large to be a campaign file.")
    text = decode(data)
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

"""The `{name}` placeholders in a model's command."""

import re
from collections.abc import Mapping

BUILT_IN = ("first_iteration", "last_iteration", "seed", "run_dir", "model_dir")

_TOKEN = re.compile(r"\{\{|\}\}|\{([^{}]*)\}|[{}]")


def names_in(word: str) -> list[str]:
    """The placeholders of one word. Raises ValueError at a brace that opens or closes nothing."""
    tokens = list(_TOKEN.finditer(word))
    if any(token[0] in ("{", "}") for token in tokens):
        raise ValueError(f'"{word}" has a lone brace. Write {{{{ or }}}} for a literal one.')
    return [token[1] for token in tokens if token[1] is not None]


def fill(word: str, values: Mapping[str, object]) -> str:
    return _TOKEN.sub(
        lambda token: token[0][0] if token[1] is None else str(values[token[1]]), word
    )

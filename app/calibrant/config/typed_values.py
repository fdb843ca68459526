"""One value of a campaign file, as a person types it in a command or a form."""

import tomllib


def value_in(text: str) -> object:
    """It is TOML, except that text needs no quotes and a date stays text."""
    try:
        return _without_dates(tomllib.loads(f"value = {text}")["value"])
    except (ValueError, RecursionError):
        return text


def _without_dates(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_dates(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_without_dates, value))
    return value if isinstance(value, int | float | str) else str(value)

"""Comparing two definitions of a campaign, and combining them. They are plain data here."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from calibrant.store.base import Json

Key = tuple[str, ...]

BY_KEY = ("observed", "sd", "weights")  # of a series: tables that may have 100,000 entries
_NAMED = ("targets", "forecasts", "parameters")
# A patch that gives a key of one group removes the others' keys.
_ALTERNATIVES: dict[str, list[Key]] = {
    "targets": [("value",), ("at_least",), ("at_most",), ("observed",)],
    "parameters": [("values",), ("low", "high", "step", "integer")],
}


class Difference(NamedTuple):
    key: Key
    old: Any
    new: Any

    def __str__(self) -> str:
        path = ".".join(self.key)
        if len(self.key) == 2 and self.key[0] in _NAMED:
            column = (self.new or {}).get("column")
            source = f', from the column "{column}"' if column else ""
            return f"{path} was {'removed' if self.new is None else 'added'}{source}"
        if _is_by_key(self.key) and isinstance(self.old, dict) and isinstance(self.new, dict):
            count = sum(self.old.get(key) != self.new.get(key) for key in self.old | self.new)
            return f"{path} has changed at {count:,} of its keys"
        return f"{path} was {_shown(self.old)} and is now {_shown(self.new)}"


def differences(old: Any, new: Any, key: Key = ()) -> Iterator[Difference]:
    if key == ("forecasts",):
        old, new = old or {}, new or {}
    if isinstance(old, dict) and isinstance(new, dict) and not _is_by_key(key):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), (*key, name))
    elif old != new:
        yield Difference(key, old, new)


def patched(old: Any, patch: Any, key: Key = ()) -> Any:
    """As JSON Merge Patch (RFC 7396) has it, except that a series' values are replaced whole."""
    if not isinstance(patch, dict) or _is_by_key(key):
        return patch
    found = dict(old) if isinstance(old, dict) else {}
    groups = _ALTERNATIVES.get(key[0], []) if len(key) == 2 else []
    if given := [group for group in groups if any(patch.get(name) is not None for name in group)]:
        replaced = {name for group in groups if group not in given for name in group}
        found = {name: value for name, value in found.items() if name not in replaced}
    for name, value in patch.items():
        if value is None:
            found.pop(name, None)
        else:
            found[name] = patched(found.get(name), value, (*key, name))
    return found


def merged(base: Json, stored: Json, file: Json, key: Key = ()) -> Json:
    """The file as it is now, with the stored campaign's values wherever the file is unchanged."""
    found = {}
    for name in file | stored:
        values: list[Any] = [each.get(name) for each in (base, stored, file)]
        if not key and all(isinstance(value, dict) for value in values):
            found[name] = merged(values[0], values[1], values[2], (name,))
        else:
            found[name] = values[1] if values[2] == values[0] else values[2]
    return {name: value for name, value in found.items() if value is not None}


def _is_by_key(key: Key) -> bool:
    return len(key) == 3 and key[0] == "targets" and key[2] in BY_KEY


def _shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    if len(text) > 300 and isinstance(value, dict):
        return f"a table of {len(value):,} values"
    return text if len(text) <= 300 else f"{text[:300]}…"

"""Which campaign a person means by an id, the start of one, or a name."""

from collections.abc import Iterable
from datetime import datetime

from calibrant.errors import InvalidInput

Known = tuple[str, str | None, datetime | None]  # its id, its name, and when it ended

_SHORTEST_ID = 4  # with fewer characters, a slip would often match some campaign


def campaign_meant(key: str, oldest_first: Iterable[Known]) -> str | None:
    """A name that several have means the latest, once the others have ended."""
    every = list(oldest_first)
    named = [(campaign_id, ended_at) for campaign_id, name, ended_at in every if name == key]
    if named and all(ended_at for _, ended_at in named[:-1]):
        return named[-1][0]
    ids = [campaign_id for campaign_id, _ in named]
    if not ids and len(key) >= _SHORTEST_ID:
        ids = [campaign_id for campaign_id, _, _ in every if campaign_id.startswith(key)]
    if len(ids) > 1:
        raise InvalidInput(f'"{key}" could be any of: {", ".join(each[:8] for each in ids)}.')
    return ids[0] if ids else None

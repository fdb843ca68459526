"""What people note on a campaign to find it again. None of it reaches the search."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sqlalchemy import ColumnElement

from calibrant.errors import Conflict
from calibrant.schemas.edits import Labels
from calibrant.service.context import Transaction
from calibrant.store.base import now
from calibrant.store.queries import plain
from calibrant.store.tables import ACTIVE, Campaign

KEYS = tuple(Labels.model_fields)

_NAME, _TAG = "\x01", "\x02"  # around each in the search text; neither can hold such a character
_SHORTEST_ID, _MOST_WORDS, _LONGEST_WORD = 4, 20, 1000


def change(tx: Transaction, campaign: Campaign, given: Mapping[str, object]) -> None:
    labels, changes = Labels.parse(given), []
    if "tags" in given and (tags := labels.tags or None) != campaign.tags:
        campaign.tags = tags
        changes.append(f"the tags are now {', '.join(tags)}" if tags else "the tags were removed")
    if "notes" in given and (notes := labels.notes or None) != campaign.notes:
        campaign.notes = notes
        changes.append(f"the notes were {'changed' if notes else 'removed'}")
    if "archived" in given and bool(labels.archived) != (campaign.archived_at is not None):
        if campaign.state in ACTIVE:
            cure = "Pause or cancel it first."
            raise Conflict(f"The campaign is {campaign.state}, so it cannot be archived. {cure}")
        campaign.archived_at = now() if labels.archived else None
        changes.append(f"it was {'archived' if labels.archived else 'taken out of the archive'}")
    if changes:
        index(campaign)
        tx.event(campaign, "edited", f"Edited: {'; '.join(changes)}.")


def index(campaign: Campaign) -> None:
    tags = (f"{_TAG}{tag}{_TAG}" for tag in campaign.tags or ())
    name = f"{_NAME}{campaign.spec.get('name') or ''}{_NAME}"
    lines = [name, campaign.model_name or "", *tags, campaign.notes or ""]
    campaign.search_text = "\n".join(lines).casefold()


@dataclass(frozen=True)
class Filter:
    """Every part must hold. Names, tags and words match in any case."""

    state: str | None = None
    name: str | None = None
    tags: tuple[str, ...] = ()
    model: str | None = None
    search: str = ""  # words, each somewhere in the name, tags, notes or model, or an id's start
    archived: bool | None = False  # None for either

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        if self.state is not None:
            yield Campaign.state == self.state
        if self.model is not None:
            yield Campaign.model_name == plain(self.model)
        if self.archived is not None:
            yield (
                Campaign.archived_at.is_not(None)
                if self.archived
                else Campaign.archived_at.is_(None)
            )
        if self.name is not None:
            yield _mentions(f"{_NAME}{self.name}{_NAME}")
        for tag in self.tags:
            yield _mentions(f"{_TAG}{tag}{_TAG}")
        for word in self.search.split()[:_MOST_WORDS]:
            is_id = Campaign.id.startswith(plain(word[:_LONGEST_WORD]), autoescape=True)
            yield _mentions(word) | is_id if len(word) >= _SHORTEST_ID else _mentions(word)


def _mentions(text: str) -> ColumnElement[bool]:
    return Campaign.search_text.contains(plain(text[:_LONGEST_WORD]).casefold(), autoescape=True)

"""Changing a campaign: its labels, and what a change would cost."""

from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

from calibrant.schemas.base import Shape
from calibrant.spec.validation import Table

MOST_TAGS, LONGEST_TAG, LONGEST_NOTES = 20, 50, 10_000


def _as_tags(given: list[str]) -> list[str]:
    tags: dict[str, str] = {}
    for tag in (" ".join(each.split()) for each in given):
        if not (0 < len(tag) <= LONGEST_TAG and tag.isprintable()) or "," in tag:
            raise ValueError(f"a tag needs 1 to {LONGEST_TAG} printable characters, and no comma.")
        tags.setdefault(tag.casefold(), tag)
    return list(tags.values())


def _as_notes(text: str) -> str:
    lines = text.strip().splitlines()
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


class Labels(Table):
    called = "the body"
    model_config = ConfigDict(strict=True)

    tags: Annotated[list[str], Field(max_length=MOST_TAGS), AfterValidator(_as_tags)] | None = (
        Field(None, description="Words to find it by. They replace the tags that it has.")
    )
    notes: Annotated[str, Field(max_length=LONGEST_NOTES), AfterValidator(_as_notes)] | None = (
        Field(None, description="Free text.")
    )
    archived: bool | None = Field(None, description="An archived campaign is left out of lists.")


class Preview(Shape):
    """What a change would do. Nothing has been changed."""

    changes: list[str] = Field(description="The events that it would record.")
    batches: int = Field(description="The most batches that it would let the campaign start.")
    seconds: float | None = Field(
        description="About how long the model would run for those. Null until a batch is timed."
    )
    sentence: str = Field(description="The cost, in words.")

"""What a site says of its scheduler. Each scheduler's table is a module here."""

from typing import Annotated, ClassVar

from pydantic import AfterValidator, BeforeValidator

from calibrant.spec.validation import Table


def _check_word(word: str) -> str:
    if not word or not word.isprintable():
        raise ValueError("must be one line of text.")
    return word


Word = Annotated[str, AfterValidator(_check_word)]


class SchedulerSettings(Table):
    title: ClassVar[str]  # as messages call it

    def check_usable(self) -> None:
        """InvalidInput for what earlier releases let in. A stored site must still load with it."""


def _as_text(given: object) -> object:
    return str(given) if type(given) in (int, float) else given


# Such as "64G", which may also be a bare number.
Amount = Annotated[Word, BeforeValidator(_as_text, json_schema_input_type=str | float)]

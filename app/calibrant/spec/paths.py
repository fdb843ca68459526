"""Paths and other text that a campaign hands to the operating system."""

from pathlib import Path, PurePosixPath
from typing import Annotated

from pydantic import AfterValidator


def check_characters(text: str) -> str:
    if "\0" in text or text.encode(errors="replace").decode() != text:
        raise ValueError(f"{text!r} holds a character that no command or path can. Remove it.")
    return text


def check_inside_run(text: str) -> str:
    """Runs that shared a file would read each other's rows, or overwrite each other's input."""
    path = PurePosixPath(check_characters(text))
    if not path.parts or path.is_absolute() or ".." in path.parts:
        raise ValueError('must name a file inside the run\'s folder, such as "trace.csv".')
    return text


def expanded(text: str) -> Path:
    """With ~ as a home folder, if there is such a user."""
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


Text = Annotated[str, AfterValidator(check_characters)]
InsideRun = Annotated[str, AfterValidator(check_inside_run)]

"""The heavy readers, which are installed only on request."""

from importlib import import_module
from typing import Any

from calibrant.readers.records import UnreadableOutput


def library(module: str, extra: str, source: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UnreadableOutput(
            f"{source} is {kind}, and its reader is not installed. In Calibrant's folder, run: "
            f'pip install ".[{extra}]"'
        ) from None

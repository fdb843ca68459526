"""The sheets of an xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from itertools import islice
from typing import Any

from calibrant.errors import InvalidInput, invalid
from calibrant.readers.records import listing


def sheets_in(
    data: bytes, source: str, sheet: str | None, most_rows: int, most_bytes: int
) -> dict[str, list[Any]]:
    """By title, the rows of an xlsx workbook's sheets, or of the one that is named."""
    import openpyxl

    try:
        if sum(e.file_size for e in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most_bytes:
            raise InvalidInput(f"{source} is too large. Copy the table to a workbook of its own.")
        with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {
                each.title: list(
                    islice(each.iter_rows(max_col=min(each.max_column or 100, 100)), most_rows)
                )
                for each in book.worksheets
                if sheet in (None, each.title)
            }
    except InvalidInput:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InvalidInput(
            f"{source} is not a valid xlsx workbook: {error}. Save it again."
        ) from None
    if not sheets:
        raise which_sheet(source, book.sheetnames)
    return sheets


def which_sheet(source: str, titles: Iterable[str]) -> InvalidInput:
    problem = f"{source} has the sheets {listing(titles)}."
    return invalid("", "sheet_required", problem, "Set targets.sheet to one of them.")

"""Saying what a batch's output lacks."""

from collections.abc import Mapping
from pathlib import Path

from calibrant.model_io.file_per_iteration import matching
from calibrant.model_io.iteration_numbers import Expected, Values
from calibrant.model_io.output import model_of
from calibrant.readers.records import listing
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.model import Output


def shortfall(
    spec: CampaignSpec, expected: Expected, rows: Mapping[int, Values], sources: Mapping[str, str]
) -> str | None:
    """None if `rows` make a whole batch."""
    first, last = expected.first_iteration, expected.last_iteration
    numbers, span = range(first, last + 1), f"iterations {first} to {last}"
    for metric, source in sources.items():
        if absent := [number for number in numbers if metric not in rows.get(number, ())]:
            outputs = model_of(spec).output
            if unwritten := next((o for o in outputs if _is_unwritten(o, expected)), None):
                return _no_file(expected.path(unwritten), expected.run_folder)
            have = len(numbers) - len(absent)
            count = f"{source} has {have} of the {len(numbers)} rows for {span}"
            which = f", and lacks iteration {absent[0]}" if have else ""
            return f"{count}{which}. {_cure(outputs, first, have)}"
        if all(rows[number][metric] is None for number in numbers):
            return f'{source} has no number for "{metric}" in {span}.'
    return None


def _is_unwritten(output: Output, expected: Expected) -> bool:
    return output.file is not None and not matching(expected.run_folder, output.file)


def _no_file(path: Path, folder: Path) -> str:
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    there = f"The folder has: {listing(names)}" if names else "The folder is empty"
    return f"there is no {path}. {there}. Check model.output."


def _cure(outputs: tuple[Output, ...], first: int, have: int) -> str:
    if not have and first > 1:
        return (
            'If the model cannot carry on from a checkpoint, set continuation = "restart". If it '
            "can, but counts each call's rows from the start, set model.iteration_column = false."
        )
    if not have and any(output.pattern or output.instructions for output in outputs):
        return "Check the pattern or instructions against the file."
    return "The model must run to {last_iteration} and write a row for each iteration."

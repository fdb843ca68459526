"""What keeps an attempt's rows from making a whole batch, and whose fault that may be."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from calibrant.errors import InvalidInput
from calibrant.model_io.file_per_iteration import matching
from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import OutputRows, parsers
from calibrant.readers.parser import Parser
from calibrant.readers.records import listing
from calibrant.readers.source import Source
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.outputs import Values
from calibrant.spec.series import UNWRITTEN

_FILES_TRIED, _FILES_SEEN, _LARGEST_TRIED = 20, 5000, 2**24


@dataclass(frozen=True)
class Shortfall:
    text: str
    # Whether a model that gave up at these parameters could have left this. If not, the
    # definition is at fault, and other parameters would do no better.
    may_have_given_up: bool


def shortfall(
    spec: CampaignSpec, expected: Expected, rows: Mapping[int, Values], reading: OutputRows
) -> Shortfall | None:
    """None if `rows` make a whole batch."""
    first, last = expected.first_iteration, expected.last_iteration
    numbers, span = range(first, last + 1), f"iterations {first} to {last}"
    outputs = spec.outputs
    for metric, source in reading.sources.items():
        if absent := [number for number in numbers if metric not in rows.get(number, ())]:
            return _lack_of_rows(spec, expected, source, absent, reading.advice.get(source))
        for number in numbers if (series := outputs.series.get(metric)) is not None else ():
            assert series is not None
            if lack := series.lack(values := np.asarray(rows[number][metric]), metric):
                # A solver that gives up lacks the latest times.
                times, unwritten = series.positions, values == UNWRITTEN
                ends_early = (
                    times is not None
                    and times[unwritten].min() > times[~unwritten].max(initial=-np.inf) > -np.inf
                )
                return Shortfall(f"{source} has {lack}", bool(ends_early))
        if all(np.isnan(np.array(rows[number][metric], float)).all() for number in numbers):
            own = (note for note in reading.notes if source.partition("*")[0] in note)
            notes = (note.removeprefix(f"In {source}, ") for note in own)
            return Shortfall(
                " ".join([f'{source} has no number for "{metric}" in {span}.', *notes]), True
            )
    return None


def held_to_the_end(rows: Mapping[int, Values], first: int, last: int) -> dict[int, Values]:
    """For a model that has stopped because it converged: the rows after each metric's last one."""
    held: dict[int, Values] = {}
    for name in dict.fromkeys(name for row in rows.values() for name in row):
        latest = max(number for number, row in rows.items() if name in row)
        for number in range(max(latest + 1, first), last + 1):
            held.setdefault(number, {})[name] = rows[latest][name]
    return held


def _lack_of_rows(
    spec: CampaignSpec, expected: Expected, source: str, absent: list[int], advice: str | None
) -> Shortfall:
    first, last = expected.first_iteration, expected.last_iteration
    have = last - first + 1 - len(absent)
    which = f", and lacks iteration {absent[0]}" if have else ""
    span = f"{last - first + 1} rows for iterations {first} to {last}"
    count = f"{source} has {have} of the {span}{which}."
    every = parsers(spec)
    for parser in every:
        if (file := parser.output.file) and not matching(expected.run_folder, file):
            return _no_file(parser, expected)
    if advice:
        return Shortfall(f"{count} {advice}", False)
    if not have and first > 1:
        own = (p for p in every if str(expected.path(p.output)) == source and p.output.file)
        if (same := next(own, None)) and (other := _written_instead(same, expected)):
            star = _with_a_star(str(same.output.file), other)
            cure = (
                f'Set model.output = {{ file = "{star}", join = true }}.'
                if star
                else "Give model.output a * that stands for both, and join = true."
            )
            return Shortfall(f"{count} The model has begun a new file, {other}. {cure}", False)
        cure = (
            'If the model cannot carry on from a checkpoint, set continuation = "restart". If it '
            "can, but counts each call's rows from the start, set model.iteration_column = false."
        )
        return Shortfall(f"{count} {cure}", False)
    if not have and any(parser.output.pattern or parser.output.instructions for parser in every):
        return Shortfall(f"{count} Check the pattern or instructions against the file.", True)
    cure = "The model must run to {last_iteration} and write a row for each iteration."
    ends_early = absent == list(range(absent[0], last + 1))
    if have and ends_early:
        cure += (
            " If it stops early because it has converged, set model.stops_when_converged = true."
        )
    return Shortfall(f"{count} {cure}", ends_early)


def _no_file(parser: Parser, expected: Expected) -> Shortfall:
    path, folder = expected.path(parser.output), expected.run_folder
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    there = f"The folder has: {listing(names)}" if names else "The folder is empty"
    other = _written_instead(parser, expected)
    cure = f"Check model.output{f': {other} has the wanted columns' * bool(other)}."
    return Shortfall(f"there is no {path}. {there}. {cure}", other is None)


def _written_instead(parser: Parser, expected: Expected) -> str | None:
    """Another file in the run's folder that reads as this output would, the newest first."""
    folder, own = expected.run_folder, expected.path(parser.output)
    files = [
        p for p in islice(folder.rglob("*"), _FILES_SEEN) if p.is_file() and not p.is_symlink()
    ]
    since = own.stat().st_mtime_ns if own.is_file() else 0
    newer = [
        p
        for p in files
        if p != own and since <= p.stat().st_mtime_ns and p.stat().st_size < _LARGEST_TRIED
    ]
    for path in sorted(newer, key=lambda p: -p.stat().st_mtime_ns)[:_FILES_TRIED]:
        with suppress(InvalidInput, OSError):
            rows = replace(parser, one_record=True).read(Source.of_file(path))
            if rows.count and any(rows.column(name) is not None for name in parser.columns or ()):
                return str(path.relative_to(folder))
    return None


def _with_a_star(one: str, other: str) -> str | None:
    """A pattern for both paths, if they differ in just one name."""
    ours, theirs = Path(one).parts, Path(other).parts
    differing = [i for i, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b]
    if len(ours) != len(theirs) or len(differing) != 1:
        return None
    pair = (re.split(r"(\d+(?:\.\d+)?)", parts[differing[0]]) for parts in (ours, theirs))
    pieces = [a if a == b else "*" for a, b in zip_longest(*pair)]
    name = "".join(pieces[: pieces.index("*") + 1]) + Path(one).suffix * (
        differing[0] == len(ours) - 1
    )
    return "/".join([*ours[: differing[0]], name, *ours[differing[0] + 1 :]])

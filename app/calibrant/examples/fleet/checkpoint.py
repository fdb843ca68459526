"""A run kept in a folder, which survives being killed at any moment.

Each iteration appends its row and then replaces the checkpoint, which records how long the trace
was. Anything past that length is cut off on resuming, and is written again exactly as it was.
A run may be resumed with other parameters and another seed: it keeps what it has learned.
"""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from .model import METRICS, FleetModel
from .value_function import ValueFunction

TRACE = "trace.csv"
CHECKPOINT = "checkpoint.json"

_CURE = f"Use another folder, or delete {CHECKPOINT} and {TRACE} to start again."


class FolderError(Exception):
    """The folder holds something other than an earlier part of this run."""


def run_until(model: FleetModel, last_iteration: int, folder: Path) -> None:
    """Bring the folder up to `last_iteration`, given a model that has not yet run."""
    length = _resume(model, folder) if (folder / CHECKPOINT).exists() else _begin(model, folder)
    if model.iteration >= last_iteration:
        return
    with (folder / TRACE).open("ab") as trace:
        trace.truncate(length)
        if length == 0:
            length += trace.write(_line("iteration", *METRICS))
        while model.iteration < last_iteration:
            metrics = model.iterate()
            length += trace.write(_line(model.iteration, *metrics.values()))
            trace.flush()
            _save(model, length, folder)


def _line(*cells: object) -> bytes:
    return (",".join(map(str, cells)) + "\n").encode()


def _settings(model: FleetModel) -> dict[str, float]:
    return {**asdict(model.parameters), "seed": model.seed, "drivers": model.drivers}


def _save(model: FleetModel, trace_length: int, folder: Path) -> None:
    checkpoint = {
        "settings": _settings(model),
        "changed": model.changed,
        "iteration": model.iteration,
        "trace_length": trace_length,
        "place": model.values.place.tolist(),
        "home": model.values.home.tolist(),
    }
    draft = folder / f"{CHECKPOINT}.part"
    draft.write_text(json.dumps(checkpoint))
    draft.replace(folder / CHECKPOINT)


def _begin(model: FleetModel, folder: Path) -> int:
    if _trace_length(folder) > 0:
        raise FolderError(f"{folder} has a {TRACE} but no {CHECKPOINT} to carry on from. {_CURE}")
    _save(model, 0, folder)
    return 0


def _resume(model: FleetModel, folder: Path) -> int:
    """Restore the model, and return the length of the trace that goes with it."""
    path = folder / CHECKPOINT
    try:
        saved = json.loads(path.read_text())
        drivers = saved["settings"]["drivers"]
        # Only a run that has kept its settings can be made again from the start.
        is_repeatable = saved["settings"] == _settings(model) and not saved.get("changed")
        iteration, length = int(saved["iteration"]), int(saved["trace_length"])
        values = ValueFunction(np.array(saved["place"], float), np.array(saved["home"], float))
    except (ValueError, KeyError, TypeError) as error:
        raise FolderError(f"{path} is not a fleet checkpoint ({error}). {_CURE}") from error
    if drivers != model.drivers:
        raise FolderError(f"{path} was made with --drivers {drivers}, not {model.drivers}. {_CURE}")
    if _trace_length(folder) < length and not is_repeatable:
        raise FolderError(f"{folder / TRACE} has lost rows that other settings made. {_CURE}")
    if _trace_length(folder) < length:
        # Rows were lost, to a power cut perhaps. Running from the start gives the same ones.
        _save(model, 0, folder)
        return 0
    model.iteration, model.values, model.changed = iteration, values, not is_repeatable
    return length


def _trace_length(folder: Path) -> int:
    trace = folder / TRACE
    return trace.stat().st_size if trace.exists() else 0

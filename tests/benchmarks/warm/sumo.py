"""The bundled SUMO example, through `duaIterate`. The truth at a point is a long run there."""

import os
import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from calibrant.spec.placeholders import facts, fill
from tests.benchmarks.race.problem import Problem, make_targets
from tests.benchmarks.race.space import Point, Space

EXAMPLE = files("calibrant.examples") / "sumo"
CAMPAIGN = tomllib.loads((EXAMPLE / "campaign.toml").read_text())
HIDDEN = {"headway": 2.1, "speed_factor": 1.05}
LONG_RUN = 20, 60  # the steps that are discarded, and the last
AT_ONCE = 5  # steps a call, of which every batch is a multiple
GRID = "--grid --grid.number 4 --grid.length 150 --default-junction-type traffic_light"
TRIPS = "--end 300 --period 0.9 --seed 1 --no-validate"


def town(seed: int) -> Problem:
    values = np.array([each["value"] for each in CAMPAIGN["targets"].values()])
    shares = [float(each["tolerance"][:-1]) / 100 for each in CAMPAIGN["targets"].values()]
    targets = make_targets(CAMPAIGN["targets"], values, values * shares)
    space, how = Space(CAMPAIGN["parameters"]), {"batch_iterations": 10, "keeps_state": True}
    return Problem(seed, space, targets, simulate, _long_run, HIDDEN, **how)


def simulate(point: Point, seed: int, state: dict | None = None) -> Iterator[np.ndarray]:
    """The state is the files of the last step."""
    state = {} if state is None else state
    for done in count(state.get("done", 0), AT_ONCE):
        with TemporaryDirectory() as name:
            folder = Path(name)
            for path, content in (_town() | state.get("files", {})).items():
                (folder / path).parent.mkdir(exist_ok=True)
                (folder / path).write_bytes(content)
            (folder / "sumo").symlink_to(_home())
            values = facts(done + 1, done + AT_ONCE, seed, name, name) | dict(point)
            drivers = fill((EXAMPLE / "drivers.add.xml").read_text(), values)
            (folder / "drivers.add.xml").write_text(drivers)
            _run([fill(word, values) for word in CAMPAIGN["model"]["command"]], folder)
            logs = sorted(folder.glob("[0-9]*/iteration_*.sumo.log"))[-AT_ONCE:]
            pattern = re.compile(CAMPAIGN["model"]["output"]["pattern"], re.MULTILINE)
            rows = [np.array(pattern.search(log.read_text()).groups(), float) for log in logs]
            last = {p.relative_to(folder): p.read_bytes() for p in logs[-1].parent.iterdir()}
        state.update(done=done + AT_ONCE, files=last)
        yield from rows


def _long_run(point: Point) -> np.ndarray:
    return np.mean(list(islice(simulate(point, 2**31 - 1), *LONG_RUN)), axis=0)


def _home() -> Path:
    return Path(find_spec("sumo").origin).parent


def _run(command: list, folder: Path) -> None:
    environment = os.environ | {"SUMO_HOME": str(_home())}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


@cache
def _town() -> dict[str, bytes]:
    with TemporaryDirectory() as name:
        folder, trips = Path(name), _home() / "tools/randomTrips.py"
        _run([_home() / "bin/netgenerate", *GRID.split(), "-o", "town.net.xml"], folder)
        _run(
            [sys.executable, trips, "-n", "town.net.xml", "-o", "trips.xml", *TRIPS.split()], folder
        )
        return {each: (folder / each).read_bytes() for each in ("town.net.xml", "trips.xml")}

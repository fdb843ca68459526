"""The fleet model as an outside command: its trace, its checkpoint and its campaigns."""

import csv
import signal
import subprocess
import sys
import tomllib
from contextlib import chdir
from importlib.resources import files
from pathlib import Path

import pytest

from calibrant.examples.fleet import METRICS, FleetModel, Parameters
from calibrant.examples.fleet.__main__ import main

SMALL = ["--drivers", "22", "--seed", "7"]
Capture = pytest.CaptureFixture[str]

# Dies with a row written and its checkpoint drafted, but not yet in place.
KILLED_BEFORE_A_CHECKPOINT = """
import itertools, os, runpy, signal, sys
renames = itertools.count()
def die(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".json") and next(renames) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(die)
runpy.run_module("calibrant.examples.fleet", run_name="__main__")
"""


def fleet(folder: Path, until: int, *options: str) -> int:
    with chdir(folder):
        return main([*SMALL, "--until", str(until), *options])


def trace(folder: Path) -> bytes:
    return (folder / "trace.csv").read_bytes()


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def one_go(tmp_path_factory: pytest.TempPathFactory) -> bytes:
    folder = tmp_path_factory.mktemp("one_go")
    assert fleet(folder, 5) == 0
    return trace(folder)


def test_two_batches_of_25_equal_50_in_one_go(tmp_path_factory: pytest.TempPathFactory) -> None:
    split, whole = tmp_path_factory.mktemp("split"), tmp_path_factory.mktemp("whole")
    assert [fleet(split, 25), fleet(split, 50), fleet(whole, 50)] == [0, 0, 0]
    assert contents(split) == contents(whole)


def test_the_trace_holds_what_the_model_returns_in_process(one_go: bytes) -> None:
    rows = csv.DictReader(one_go.decode().splitlines())
    expected = FleetModel(Parameters(), 7, drivers=22).run(5)
    assert rows.fieldnames == ["iteration", *METRICS]
    assert [{name: float(cell) for name, cell in row.items()} for row in rows] == [
        {"iteration": number, **metrics} for number, metrics in enumerate(expected, 1)
    ]


def test_a_killed_run_resumes_to_the_same_trace(tmp_path: Path, one_go: bytes) -> None:
    command = [sys.executable, "-c", KILLED_BEFORE_A_CHECKPOINT, *SMALL, "--until", "5"]
    assert subprocess.run(command, cwd=tmp_path).returncode == -signal.SIGKILL
    assert trace(tmp_path).splitlines() == one_go.splitlines()[:4]
    assert fleet(tmp_path, 5) == 0
    assert trace(tmp_path) == one_go


@pytest.mark.parametrize("extra_bytes", [9, -9], ids=["half a row too many", "half a row lost"])
def test_a_torn_trace_is_mended(tmp_path: Path, one_go: bytes, extra_bytes: int) -> None:
    fleet(tmp_path, 3)
    (tmp_path / "trace.csv").write_bytes(one_go[: len(trace(tmp_path)) + extra_bytes])
    assert fleet(tmp_path, 5) == 0
    assert trace(tmp_path) == one_go


def test_asking_again_for_finished_iterations_changes_nothing(tmp_path: Path) -> None:
    fleet(tmp_path, 3)
    before = contents(tmp_path)
    assert [fleet(tmp_path, 3), fleet(tmp_path, 2)] == [0, 0]
    assert contents(tmp_path) == before


def test_another_fleets_checkpoint_is_refused(tmp_path: Path, capsys: Capture) -> None:
    fleet(tmp_path, 1)
    before = contents(tmp_path)
    assert fleet(tmp_path, 2, "--drivers", "33") == 2
    assert "was made with --drivers" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_new_parameters_carry_on_with_what_was_learned(tmp_path: Path, capsys: Capture) -> None:
    fleet(tmp_path, 2)
    before, model = trace(tmp_path), FleetModel(Parameters(), 7, drivers=22)
    assert fleet(tmp_path, 3, "--solo-bonus", "3000", "--seed", "8") == 0
    model.run(2)
    model.parameters, model.seed = Parameters(solo_bonus=3000), 8
    row = ",".join(map(str, [3, *model.iterate().values()]))
    assert trace(tmp_path) == before + f"{row}\n".encode()
    (tmp_path / "trace.csv").write_bytes(before)
    assert fleet(tmp_path, 4, "--solo-bonus", "3000", "--seed", "8") == 2
    assert "lost rows that other settings made" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["trace.csv", "checkpoint.json"])
def test_a_file_from_elsewhere_is_left_alone(tmp_path: Path, capsys: Capture, name: str) -> None:
    (tmp_path / name).write_text("mine")
    assert fleet(tmp_path, 1) == 2
    assert "Use another folder" in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("option", ["--ic-bonus=nan", "--seed=-1", "--drivers=3", "--until=0"])
def test_a_bad_option_is_a_usage_error(tmp_path: Path, capsys: Capture, option: str) -> None:
    with pytest.raises(SystemExit, match="2"):
        fleet(tmp_path, 1, option)
    assert "must be" in capsys.readouterr().err
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["two_bonuses.toml", "five_parameters.toml"])
def test_a_campaigns_command_runs_and_writes_its_targets(tmp_path: Path, name: str) -> None:
    campaign = tomllib.loads((files("calibrant.examples.fleet") / name).read_text())
    values = {name: bounds["high"] for name, bounds in campaign["parameters"].items()}
    words = [
        w.format(python="", seed=1, last_iteration=1, **values)
        for w in campaign["model"]["command"]
    ]
    with chdir(tmp_path):
        assert main(words[3:]) == 0
    header = (tmp_path / campaign["model"]["output"]).read_text().splitlines()[0]
    assert set(campaign["targets"]) <= set(header.split(","))

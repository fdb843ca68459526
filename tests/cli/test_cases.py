"""The synthetic inputs in tests/cases, each in a form that a real program writes."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.cli import ForkedCommands

CASES = Path(__file__).parents[1] / "cases"
SWAT = {"AREAkm2": 120, "FLOW_INcms": 5, "FLOW_OUTcms": 4.5, "EVAPcms": 0.02}
FORCES = dict(zip(("total_x", "total_y", "total_z"), (12.5, 3.5, 0.25), strict=True))
FORCES |= dict(zip(("pressure_x", "pressure_y", "pressure_z"), (10, 3, 0.125), strict=True))


@pytest.fixture
def case(tmp_path):
    with ForkedCommands(tmp_path) as commands:

        def run(name, *arguments, add=None, to="[model]"):
            if not any(tmp_path.iterdir()):
                shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
            if add:
                file = tmp_path / arguments[1]
                file.write_text(file.read_text().replace(to, f"{to}\n{add}"))
            return commands.run(*arguments)

        yield run


@pytest.mark.parametrize(
    ("file", "options", "count", "means", "said"),
    [
        ("bracketed-vectors-dropped/force.dat", "", 8, FORCES, "header is line 4"),
        (
            "bracketed-vectors-dropped/U",
            "",
            8,
            {"Probe 0_x": 2.5, "Probe 0_y": 0.25, "Probe 0_z": -0.125},
            "",
        ),
        (
            "counter-starts-again-mixes-stages/thermo.csv",
            "",
            6,
            {"Temp": 300},
            "starts again at line 15",
        ),
        (
            "currency-column-dropped/costs.csv",
            "",
            8,
            {"cost": 1234.5, "trips": 40},
            "without its $",
        ),
        ("fluent-report-header/report-def-0-rfile.out", "", 8, {"drag": 0.32, "lift": 1.25}, ""),
        ("gbk-names-misread/flow.csv", "--encoding gbk", 8, {"流量": 12.5, "水位": 3.25}, ""),
        (
            "header-on-two-lines/channel_day.txt",
            "",
            8,
            {"area": 120, "flo_in": 5, "flo_out": 4.5},
            "lines 2 to 3",
        ),
        ("inner-rows-taken-for-iterations/history.csv", "", 8, {"CD": 0.5}, "--reduce last"),
        (
            "lammps-log-refused/log.lammps",
            "",
            8,
            {"Temp": 1.5, "E_pair": -4.75, "Press": 5.25},
            "Skipped",
        ),
        (
            "netlogo-world-size-taken-for-header/table.csv",
            "",
            8,
            {"count sheep": 150},
            "header is line 7",
        ),
        (
            "no-data-code-taken-for-a-value/gaps.csv",
            "",
            40,
            {"flow": pytest.approx(7, abs=0.005)},
            "--missing -9999",
        ),
        ("row-label-refused/output.rch", "", 8, SWAT, ""),
        ("row-label-shifts-columns/output.rch", "", 8, SWAT | {"TOT Nkg": 70}, ""),
        (
            "several-places-each-step/reaches.csv",
            "--where reach=3",
            8,
            {"flow": 80},
            "picks 8 of 24",
        ),
        (
            "short-rows-refused/eplusout.csv",
            "",
            8,
            {"ZONE1:Zone Mean Air Temperature [C](Hourly)": 21.5},
            "fewer than 5",
        ),
        ("two-rows-an-epoch/metrics.csv", "", 8, {"train_loss": 0.25, "val_loss": 0.5}, "merged"),
        (
            "xvg-legend-reads-wrong-column/energy.xvg",
            "",
            8,
            {"Potential": -5000, "Temperature": 300, "Pressure": 1.5},
            "",
        ),
        ("xvg-legends-not-names/energy.xvg", "", 8, {"Density": 998.5}, ""),
    ],
)
def test_limits_reads_each_log_and_says_how(case, file, options, count, means, said):
    folder, name = file.split("/")
    done = case(folder, "limits", name, "--json", *options.split())
    found = json.loads(done.stdout)
    assert found["iterations"] == count and said in done.stderr
    assert {name: found["metrics"][name]["mean"] for name in means} == means


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("gbk-names-misread/flow.csv", 'as gbk, "迭代,流量,水位".*--encoding gbk'),
        (
            "more-cells-than-names/soil.csv",
            "line 1, has 5 names, and the rows below it have 6 cells",
        ),
        ("several-places-each-step/reaches.csv", 'several rows for each "time".*--where reach=1'),
        ("several-places-each-step/campaign.toml", r"model.where = { reach = 1 }"),
        (
            "launcher-returns-early/campaign.toml",
            "processes were still running.*wait_for_background",
        ),
        (
            "new-file-each-restart/campaign.toml",
            r'postProcessing/forces/2/force.dat.*"postProcessing/forces/\*/force.dat", join',
        ),
        ("new-file-each-restart/star.toml", "model.join = true"),
    ],
)
def test_an_ambiguous_case_names_its_cause_and_its_setting(case, file, message):
    folder, name = file.split("/")
    done = case(folder, "check" if name.endswith(".toml") else "limits", name)
    assert done.returncode and re.search(message, " ".join(done.stderr.split()))


@pytest.mark.parametrize(
    ("file", "add", "rows"),
    [
        ("quoted-line-break-refused/campaign.toml", "", ["delay 12 12 12 0.5", "queue 30 30 30 2"]),
        ("two-rows-an-epoch/campaign.toml", "", ["train_loss 0.25 0.25", "val_loss 0.5 0.5"]),
        (
            "xml-wrong-diagnosis/campaign.toml",
            "",
            ["speed 11.25 11.25", "Each <interval> is a row"],
        ),
        (
            "xvg-legend-reads-wrong-column/campaign.toml",
            "",
            ["Temperature 300 300", "First row, line 15"],
        ),
        ("launcher-returns-early/campaign.toml", "wait_for_background = true", ["flow 5 5"]),
        ("new-file-each-restart/star.toml", "join = true", ["drag 0.5 0.5 0.5"]),
        ("yaml-exponent-without-point/campaign.toml", "", ["loss 1 1"]),
    ],
)
def test_check_shows_the_right_values(case, tmp_path, file, add, rows):
    folder, name = file.split("/")
    shutil.copytree(CASES / folder, tmp_path, dirs_exist_ok=True)
    text = (tmp_path / name).read_text()
    (tmp_path / name).write_text(text.replace('"python3"', json.dumps(sys.executable)))
    done = case(folder, "check", name, add=add)
    assert done.returncode == 0, done.stderr
    assert all(row in " ".join(done.stdout.split()) for row in rows), done.stdout


def calibrated_at(done):
    result = json.loads(done.stdout)
    assert result["stop_reason"] == "calibrated", done.stderr
    return result["best"]["parameters"]["k"]


@pytest.mark.slow
def test_a_code_for_no_value_meets_no_target(case):
    done = case("no-data-code-taken-for-a-value", "run", "campaign.toml", "--json")
    assert calibrated_at(done) <= 0.32 and "model.missing = [-9999]" in done.stderr


@pytest.mark.slow
def test_a_solver_that_gives_up_at_the_first_point_fails_only_there(case):
    done = case("solver-gives-up-at-first-point", "run", "campaign.toml", "--json")
    assert 0.68 <= calibrated_at(done) <= 0.72 and "3 of the 25 rows" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("add", ["", "max_seed = 2_000_000_000"])
def test_a_seed_that_is_too_large_is_not_held_against_the_parameters(case, add):
    done = case("seed-too-large", "run", "campaign.toml", "--json", add=add, to="[search]")
    assert 0.68 <= calibrated_at(done) <= 0.72
    assert ("follows the seed" in done.stderr and "search.max_seed" in done.stderr) == bool(add)


@pytest.mark.slow
def test_a_solver_that_stops_when_converged_loses_no_run_to_the_missing_setting(case, tmp_path):
    name = "solver-stops-when-converged"
    stopped = case(name, "run", "campaign.toml")
    assert stopped.returncode == 1 and "model.stops_when_converged = true" in stopped.stderr
    calls = len(list(tmp_path.rglob("exit-code")))
    done = case(name, "run", "campaign.toml", "--json", add="stops_when_converged = true")
    calibrated_at(done)
    assert json.loads(done.stdout)["best"]["metrics"]["drag"]["mean"] == pytest.approx(0.5)
    assert len(list(tmp_path.rglob("exit-code"))) == calls


@pytest.mark.slow
def test_a_campaign_with_several_places_carries_on_once_one_is_picked(case):
    name = "several-places-each-step"
    assert case(name, "run", "campaign.toml").returncode == 1
    done = case(name, "run", "campaign.toml", "--json", add="where = { reach = 2 }")
    assert abs(14 * calibrated_at(done) - 7) <= 1

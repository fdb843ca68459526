"""The chaos benchmark's judge, which must find each kind of fault that it looks for."""

import json
import os
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace as Thing

import pytest

from tests.benchmarks.service.chaos import bugs, campaigns, faults
from tests.benchmarks.service.chaos.judge import Stored, errors_in, judge
from tests.benchmarks.service.chaos.ledger import Ledger


def start(attempt, batch=1, tries=1, seed=7, span="1 2", found="0 -"):
    return f"start {attempt} 0 {batch} {tries} process: resume {seed} 3 {span} {found} /run"


# A run of two iterations, and a warm child of one.
FIRST = [start("a 1"), "row a 1 1 50", "row a 1 2 60", "end a 1"]
CHILD = [start("c 3", batch=2, seed=8, span="3 3", found="2 60"), "row c 3 3 70", "end c 3"]
RETRY = [start("b 2", tries=2, found="1 50"), "row b 2 2 60", "end b 2"]
ROWS = [(1, 1, (50,)), (1, 2, (60,)), (2, 3, (70,))]


def event(kind, message="", batch_id=None):
    when = datetime.fromtimestamp(100, UTC)
    return Thing(kind=kind, message=message, batch_id=batch_id, created_at=when)


def run(number, seed, first, last, parent=None):
    span = {"first_iteration": first, "last_iteration": last}
    batch = Thing(id=number, number=number, state="landed", **span)
    own = {"parameters": {"x": 3}, "parent_number": parent, "batches": [batch]}
    return Thing(number=number, seed=seed, **span, **own)


def kinds(folder, ledger=(*FIRST, *CHILD), rows=ROWS, events=(), struck=(), full_at=(), **result):
    (folder / "ledger").write_text("\n".join(ledger) + "\n")
    usual = {"name": "0", "state": "finished", "iterations": 3, "waiting_for": None, "error": None}
    events = [*events, *(event("batch_landed", batch_id=number) for number in (1, 2))]
    stored = Stored(Thing(**usual | result), [run(1, 7, 1, 2), run(2, 8, 3, 3, 1)], events, rows)
    return {each.kind for each in judge(stored, Ledger(folder / "ledger").calls(), struck, full_at)}


@pytest.mark.parametrize(
    "story",
    [
        {},
        {"ledger": [*FIRST[:2], *RETRY, *CHILD], "struck": ["a"]},
        {"ledger": [*FIRST[:3], "refused a 1", *RETRY, *CHILD]},
        {"events": [event("failed", "the model ran out of disk space")], "full_at": [99]},
    ],
)
def test_a_sound_service_has_no_findings(tmp_path, story):
    assert kinds(tmp_path, **story) == set()


@pytest.mark.parametrize(
    ("kind", "story"),
    [
        ("run twice", {"ledger": [*FIRST[:2], *RETRY, *CHILD]}),
        ("run twice", {"ledger": [*FIRST, start("a 9", found="2 60"), *CHILD], "struck": ["a"]}),
        ("run twice", {"ledger": [*FIRST[:2], *RETRY, FIRST[2], *CHILD], "struck": ["a"]}),
        (
            "run twice",
            {"ledger": [*FIRST, start("b 2", tries=2), "row b 2 1 50", *CHILD], "struck": ["a"]},
        ),
        ("lost row", {"rows": ROWS[1:]}),
        ("extra row", {"rows": [*ROWS, ROWS[0]]}),
        ("extra row", {"rows": [*ROWS, (2, 2, (60,))]}),
        ("wrong row", {"rows": [*ROWS[:2], (2, 3, (60,))]}),
        ("wrong input", {"ledger": [start("a 1", seed=9), *FIRST[1:], *CHILD]}),
        ("wrong checkpoint", {"ledger": [*FIRST, CHILD[0].replace("2 60", "0 -"), *CHILD[1:]]}),
        ("wrong checkpoint", {"ledger": [*FIRST, CHILD[0].replace("2 60", "2 61"), *CHILD[1:]]}),
        ("unknown batch", {"ledger": [*FIRST, *CHILD, start("d 4", batch=3)]}),
        ("wrong account", {"events": [event("batch_landed", batch_id=1)]}),
        ("wrong account", {"iterations": 4}),
        ("wrong account", {"ledger": FIRST, "rows": ROWS[:2]}),
        ("never ended", {"state": "running"}),
        ("false failure", {"events": [event("batch_failed")]}),
        ("false failure", {"events": [event("failed", "out of disk space")], "full_at": [101]}),
        ("false failure", {"events": [event("failed", "the model failed")], "full_at": [99]}),
    ],
)
def test_each_fault_is_found_and_no_other(tmp_path, kind, story):
    assert kinds(tmp_path, **story) == {kind}


def test_only_the_services_own_exceptions_count():
    loggers = "calibrant_workers.tasks.poll", "celery.worker.consumer", "celery.app.trace"
    log = "\n".join(json.dumps({"logger": name, "exception": name}) for name in loggers)
    assert [finding.text for finding in errors_in(log)] == [loggers[0], loggers[2]]


def test_the_ledger_has_what_the_model_wrote(tmp_path):
    ledger = Ledger(tmp_path / "ledger")
    for batch, (first, last) in enumerate([(1, 2), (3, 4)], 1):
        given = {"FIRST_ITERATION": first, "LAST_ITERATION": last, "SEED": 7, "ATTEMPT": batch}
        given["PARAMETERS"] = f"/batch-{batch}-attempt-1/parameters.json"
        named = {f"CALIBRANT_{name}": str(value) for name, value in given.items()}
        subprocess.run(
            ["sh", Path(campaigns.__file__).with_name("model.sh"), "0", "resume", "3", "a", "b"],
            env=os.environ | named | {"LEDGER": str(ledger.path), "PACE": "0"},
            cwd=tmp_path,
            check=True,
        )
    one, two = ledger.calls()
    table = [line.split(",") for line in (tmp_path / "out.csv").read_text().split()[1:]]
    noted = [(n, value) for n, row in (one.rows | two.rows).items() for value in row]
    assert noted == [(int(n), float(value)) for n, _, value in table]
    assert (len(noted), two.batch, two.ending) == (8, 2, "end")
    assert two.checkpoint == (2, table[3][2])


def test_a_seed_gives_the_same_round_again():
    def round_of(seed):
        specs = [campaigns.campaign(seed, number, ["a", "b"], "ledger") for number in range(12)]
        return faults.plan(seed, 500, 0.8), specs

    assert round_of(3) == round_of(3) != round_of(4)
    assert {fault.kind for fault in round_of(3)[0]} == set(faults.FAULTS)


@pytest.mark.parametrize("name", bugs.BUGS)
def test_each_bug_still_has_its_place_in_the_service(name):
    assert callable(getattr(bugs.BUGS[name].owner, bugs.BUGS[name].name))

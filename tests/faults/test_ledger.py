"""The chaos benchmark's judge, which must find each kind of fault that it looks for."""

import json
from types import SimpleNamespace as Thing

import pytest

from tests.benchmarks.service.ledger import judge

START, ROW, END = "start 0 7 1 a job1", "row 0 7 1 a 1,50", "end 0 7 1 a -"


def faults(folder, ledger, stored=(50,), landings=1, cancelled=()):
    (folder / "ledger").write_text("\n".join(ledger))
    run = Thing(number=1, seed=7, batches=[Thing(state="landed", last_iteration=1)])
    client = Thing(
        runs=lambda _: [run],
        export=lambda *_: json.dumps([{"run": 1, "iteration": 1, "up": up} for up in stored]),
        events=lambda _: [Thing(kind="batch_landed")] * landings,
        campaign=lambda _: Thing(batches=1),
    )
    return judge(Thing(folder=folder, client=client), ["id"], cancelled)[1]


def test_a_retry_after_scancel_is_no_fault(tmp_path):
    assert faults(tmp_path, ["start 0 7 1 z job0", START, ROW, END], cancelled=["job0"]) == []


@pytest.mark.parametrize(
    ("ledger", "service", "fault"),
    [
        (["start 0 7 1 z job0", START, ROW, END], {}, "was started again"),
        ([START, "row 0 7 1 z 1,50", ROW, END], {}, "ran twice at once"),
        ([START, ROW, END], {"stored": []}, "was lost"),
        ([START, ROW, ROW, END], {}, "computed twice"),
        ([START, ROW, END], {"stored": [50, 51]}, "was not written"),
        ([START, ROW, END], {"landings": 2}, "tells of 2"),
        ([START, ROW, END, "start 0 8 1 b job2"], {}, "ran or landed, but not both"),
    ],
)
def test_each_fault_is_found(tmp_path, ledger, service, fault):
    assert any(fault in found for found in faults(tmp_path, ledger, **service))

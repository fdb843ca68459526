"""What storing every output costs, and how long an edit takes. Processor time, on SQLite.

python -m tests.benchmarks.service.edits
"""

import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from calibrant.model_io.iteration_numbers import Expected
from calibrant.model_io.output import read_output
from calibrant.service.batches import leases
from calibrant.service.campaigns import patches
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.tables import Batch, Run
from tests.support.harness import Harness

LENGTH, RUNS = 25, 2000
TARGET = {"value": 0, "tolerance": 1}
CAMPAIGN = {"parameters": {"x": {"low": 0, "high": 1}}, "targets": {"c0": TARGET}}


def milliseconds(work):
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began)


def rows_of(columns):
    table = np.random.default_rng(0).normal(size=(LENGTH, columns)).tolist()
    return [{f"c{place}": value for place, value in enumerate(row)} for row in table]


def read_a_file(folder, columns):
    rows = rows_of(columns)
    lines = [rows[0], *(map(str, row.values()) for row in rows)]
    (folder / "out.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    spec = CampaignSpec.parse(CAMPAIGN | {"model": {"command": ["true"], "output": "out.csv"}})
    read = partial(read_output, spec, Expected(1, LENGTH, folder, folder), True)
    without, with_others = (
        statistics.median(milliseconds(partial(read, with_others=flag)) for _ in range(9))
        for flag in (False, True)
    )
    print(
        f"A finished file of {columns} columns: {without:.1f} ms, and {with_others:.1f} with all."
    )


def send_rows(harness, columns, runs):
    campaign_id, rows = (
        harness.create(CAMPAIGN | {"search": {"max_batches": runs}}),
        rows_of(columns),
    )
    with harness.service.database.writing() as session:
        for number in range(1, runs + 1):
            own = {"campaign_id": campaign_id, "number": number}
            run = Run(**own, parameters={"x": number / runs}, seed=number)
            span = {"first_iteration": 1, "last_iteration": LENGTH, "cost": 1}
            session.add(Batch(**own, **span, run=run, decision_number=0, reason=""))
    times = [
        milliseconds(
            partial(leases.tell, harness.service, leases.ask(harness.service, campaign_id).id, rows)
        )
        for _ in range(runs)
    ]
    print(f"{LENGTH} rows sent with {columns - 1} other keys: {statistics.median(times):.1f} ms.")
    return campaign_id


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Harness(Path(folder, "home")) as harness:
        for columns in (5, 100, 1000):
            read_a_file(Path(folder), columns)
        send_rows(harness, 1, 100)
        large = send_rows(harness, 21, RUNS)
        for name, changes in {
            "Adding a target": {"targets": {"c1": TARGET}},
            "Narrowing the bounds": {"parameters": {"x": {"high": 0.5}}},
        }.items():
            took = milliseconds(partial(patches.patch, harness.service, large, changes))
            print(f"{name}, with {RUNS:,} runs: {took / 1000:.1f} s.")

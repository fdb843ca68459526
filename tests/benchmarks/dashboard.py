"""How long Chromium takes to open the pages of synthetic campaigns of 2,000 runs.

    python -m tests.benchmarks.dashboard [iterations] [observations] [parameters] [--repeats 5]

iterations     each run has 200 iterations of 7 metrics
observations   two series have 100,000 observations between them
parameters     200 parameters are fitted to 400 observations

A few real batches give one decision's answer, maps and explanation. Copies of those, and synthetic
runs, are written straight to the store; of the runs of a series, only those that are opened get
rows. A page counts as open once the charts that it draws without scrolling are drawn.
"""

import argparse
import os
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
from sqlalchemy import insert, select

from calibrant.calibration.core import StoredCalibration
from calibrant.spec.batch import Batch as Asked
from calibrant.spec.batch import Outcome
from calibrant.store.base import new_id, now
from calibrant.store.queries import get_campaign, last_decision
from calibrant.store.tables import Attempt, Batch, Decision, Event, Iteration, Run
from tests.dashboard.browser import chromium, play_the_caller, serve
from tests.support.cli import Commands
from tests.support.harness import Harness

RUNS, BATCHES_A_RUN, LENGTH, METRICS = 2000, 4, 50, 7
CAMPAIGN = {
    "name": "synthetic",
    "parameters": {name: {"low": 0, "high": 1} for name in "xy"},
    "targets": {f"m{k}": {"value": 0.3 + 0.2 * k, "tolerance": 0.01} for k in range(METRICS)},
    "search": {"batch_iterations": LENGTH, "max_batches": 10_000},
}
FIRST_PAINT = """() => new Promise((found) => new PerformanceObserver((seen) =>
    seen.getEntriesByName("first-contentful-paint").forEach((paint) => found(paint.startTime))
).observe({type: "paint", buffered: true}))"""
FIRST_CHARTS = """() => [...document.querySelectorAll("[data-chart]")].slice(0, 8)
    .every((chart) => "drawn" in chart.dataset)"""
OVERLAID = (1, 2, 3)
random = np.random.default_rng(0)


def packed(values):
    return struct.pack(f"<{len(values)}d", *values.values())


def row(at, n):
    noise = random.normal(0, 0.02, METRICS) - np.exp(-n / 20)
    return {f"m{k}": round(at["x"] + 0.3 * k * at["y"] + noise[k], 5) for k in range(METRICS)}


def large_campaign(harness):
    small, campaign_id = play_the_caller(harness, CAMPAIGN, row, 3), harness.create(CAMPAIGN)
    with harness.service.database.writing() as session:
        real = last_decision(session, small)
        first_run = session.scalar(select(Run).filter_by(campaign_id=small, number=1))
        for number in range(1, RUNS + 1):
            for table, rows in rows_of_run(campaign_id, number, real, first_run).items():
                session.execute(insert(table.__table__), rows)
        last_decision(session, campaign_id).explanation = real.explanation
        campaign = get_campaign(session, campaign_id)
        campaign.state, campaign.decided_revision = "running", campaign.revision
    return campaign_id


def rows_of_run(campaign_id, number, real, like):
    ours, run_id = {"campaign_id": campaign_id}, new_id()
    at = dict(zip("xy", random.random(2).round(5).tolist(), strict=True))
    run = {"id": run_id, "number": number, "parameters": at, "seed": number, "curves": like.curves}
    tables = {table: [] for table in (Run, Decision, Batch, Attempt, Iteration, Event)}
    tables[Run].append(ours | run | {"limits": like.limits | {"misfit": random.exponential(50)}})
    for part in range(BATCHES_A_RUN):
        n, first = (number - 1) * BATCHES_A_RUN + part + 1, part * LENGTH + 1
        batch_id, attempt_id, times = new_id(), new_id(), {"started_at": now(), "ended_at": now()}
        best = real.best | {"misfit": random.lognormal(0, 0.1) * 500 / n}
        decision = {"batches_spent": n - 1, "best": best, "maps": real.maps, "basis": real.basis}
        tables[Decision].append(ours | decision | {"number": n, "seconds": 1})
        span = {"first_iteration": first, "last_iteration": first + LENGTH - 1}
        batch = {"id": batch_id, "run_id": run_id, "number": n, "decision_number": n, "cost": 1}
        landed = {"state": "landed", "iterations_done": LENGTH, "reason": "It is synthetic."}
        tables[Batch].append(ours | batch | span | landed | times)
        attempt = {"id": attempt_id, "batch_id": batch_id, "number": 1, "state": "exited"}
        tables[Attempt].append(ours | attempt | times | {"host": "benchmark"})
        tables[Iteration] += [
            {"run_id": run_id, "attempt_id": attempt_id, "number": i, "packed": packed(row(at, i))}
            for i in range(first, first + LENGTH)
        ]
        tables[Event] += [
            ours | {"kind": f"batch_{kind}", "message": f"Batch {n} {kind}."}
            for kind in ("chosen", "started", "landed")
        ]
    return tables


def large_fit(harness, parameters, observations):
    """A model that is linear in its parameters. It is run in the middle, and along each axis."""
    names, half = [f"p{k}" for k in range(parameters)], observations // 2
    design = np.cos(np.outer(np.linspace(0, 3, observations), 1 + np.arange(parameters)))
    observed = design @ np.full(parameters, 0.55) + random.normal(0, 0.05, observations)
    series = {"north": observed[:half], "south": observed[half:]}
    campaign = {
        "parameters": {name: {"low": 0, "high": 1} for name in names},
        "targets": {n: {"observed": dict(enumerate(own.tolist()))} for n, own in series.items()},
        "search": {"continuation": "none", "deterministic": True, "max_batches": 10_000},
    }
    points = 0.5 + 0.1 * np.vstack([np.zeros(parameters), np.eye(parameters)])
    vectors = [dict(zip(names, point.tolist(), strict=True)) for point in points]
    outcomes = [
        Outcome(Asked(n, n, vectors[n - 1], 1, 1, n), (design @ point)[None])
        for n, point in enumerate(points, 1)
    ]
    real, campaign_id = (
        StoredCalibration.restore(campaign, outcomes, None),
        harness.create(campaign),
    )
    best, began = real.best().model_dump(mode="json"), time.perf_counter()
    explanation = real.explain().model_dump(mode="json")
    print(f"explained in {time.perf_counter() - began:.1f} s", flush=True)
    ours, tables = {"campaign_id": campaign_id}, {table: [] for table in (Run, Decision, Batch)}
    tables |= {Attempt: [], Iteration: []}
    for n, point in enumerate(random.random((RUNS, parameters)).round(5), 1):
        at, ids = dict(zip(names, point.tolist(), strict=True)), [new_id() for _ in range(3)]
        parts = dict(zip(series, random.lognormal(3, 1, 2).tolist(), strict=True))
        limits = {"parameters": at, "misfit": sum(parts.values()), "misfit_by_target": parts}
        run = {"id": ids[0], "number": n, "parameters": at, "seed": n}
        tables[Run].append(ours | run | {"limits": limits | {"metrics": {}}})
        decision = {"number": n, "batches_spent": n, "basis": {}, "seconds": 1}
        tables[Decision].append(
            ours | decision | {"best": best | {"misfit": best["misfit"] * RUNS / n}}
        )
        batch = {"id": ids[1], "run_id": ids[0], "number": n, "decision_number": n, "cost": 1}
        span = {"first_iteration": 1, "last_iteration": 1, "iterations_done": 1}
        tables[Batch].append(
            ours | batch | span | {"state": "landed", "reason": "It is synthetic."}
        )
        attempt = {"id": ids[2], "batch_id": ids[1], "number": 1, "state": "exited"}
        tables[Attempt].append(ours | attempt | {"host": "benchmark"})
        if n in OVERLAID:
            row = {"run_id": ids[0], "attempt_id": ids[2], "number": 1}
            tables[Iteration].append(row | {"packed": (design @ point).tobytes()})
    with harness.service.database.writing() as session:
        for table, rows in tables.items():
            session.execute(insert(table.__table__), rows)
        last_decision(session, campaign_id).explanation = explanation
        stored = get_campaign(session, campaign_id)
        stored.state, stored.decided_revision = "running", stored.revision
    return campaign_id


def seconds_to_open(page, url):
    """Until its text is painted, and until it is whole."""
    page.set_default_timeout(120_000)
    began = time.perf_counter()
    assert page.goto(url).ok
    page.wait_for_function(FIRST_CHARTS)
    whole = time.perf_counter() - began
    text = page.evaluate(FIRST_PAINT) / 1000
    page.goto("about:blank")  # or it would go on refreshing itself
    return text, whole


def measure(what, page_of, url, repeats):
    times = [seconds_to_open(page_of(), url) for _ in range(repeats)]
    text, whole = np.median(times, axis=0)
    print(
        f"  {what:28} text {text:.2f} s, whole {whole:.2f} s (most {np.max(times):.2f})", flush=True
    )


CAMPAIGNS = {
    "iterations": large_campaign,
    "observations": lambda harness: large_fit(harness, 3, 100_000),
    "parameters": lambda harness: large_fit(harness, 200, 400),
}
PAGES = {
    "overview": "",
    "fit": "/fit",
    "posterior": "/posterior",
    "runs, the best first": "/runs?order=best",
    "one run": f"/runs/{OVERLAID[0]}",
    "three runs overlaid": f"/compare?run={','.join(map(str, OVERLAID))}",
    "trade-off": "/compare/targets",
}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("campaigns", nargs="*", default=list(CAMPAIGNS))
    parser.add_argument("--repeats", type=int, default=5)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Harness(Path(folder)) as harness:
        ids = {name: CAMPAIGNS[name](harness) for name in asked.campaigns}
        with Commands(folder, home=folder, sweep_seconds=5) as calibrant, chromium() as browser:
            link, cached = serve(calibrant), browser.new_page()
            cached.request.get(link)

            def empty():
                return browser.new_page(storage_state=cached.context.storage_state())

            for name, campaign_id in ids.items():
                print(name)
                home = f"{link.partition('sign-in')[0]}campaigns/{campaign_id}"
                seconds_to_open(cached, home)
                measure("overview, with an empty cache", empty, home, asked.repeats)
                earlier = {"overview, at decision 4,000": "?decision=4000"}
                for what, tail in (PAGES | earlier if name == "iterations" else PAGES).items():
                    measure(what, lambda: cached, home + tail, asked.repeats)
    load = os.getloadavg()[0]
    print(f"Medians of {asked.repeats}. Load average {load:.1f}, on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()

"""How long Chromium takes to open a synthetic campaign of 2,000 runs of 200 iterations.

    python -m tests.benchmarks.dashboard

A few real batches give one decision's answer, maps and explanation. Copies of those, and synthetic
runs, are written straight to the store. A page counts as open once all of its charts are drawn.
"""

import os
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
from sqlalchemy import insert, select

from calibrant.store.base import new_id, now
from calibrant.store.queries import get_campaign, last_decision
from calibrant.store.tables import Attempt, Batch, Decision, Event, Iteration, Run
from tests.dashboard.browser import charts_drawn, chromium, play_the_caller, serve
from tests.support.cli import Commands
from tests.support.harness import Harness

RUNS, BATCHES_A_RUN, LENGTH, METRICS, REPEATS = 2000, 4, 50, 7, 5
CAMPAIGN = {
    "name": "synthetic",
    "parameters": {name: {"low": 0, "high": 1} for name in "xy"},
    "targets": {f"m{k}": {"value": 0.3 + 0.2 * k, "tolerance": 0.01} for k in range(METRICS)},
    "search": {"batch_iterations": LENGTH, "max_batches": 10_000},
}
FIRST_PAINT = """() => new Promise((found) => new PerformanceObserver((seen) =>
    seen.getEntriesByName("first-contentful-paint").forEach((paint) => found(paint.startTime))
).observe({type: "paint", buffered: true}))"""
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


def seconds_to_open(browser, cookies, url, cached, has_charts=True):
    """Until its text is painted, and until it is whole."""
    with browser.new_context(storage_state=cookies) as context:
        page = context.new_page()
        for _ in range(1 + cached):
            page.goto("about:blank")
            began = time.perf_counter()
            page.goto(url)
            if has_charts:
                charts_drawn(page)
        whole = time.perf_counter() - began
        return page.evaluate(FIRST_PAINT) / 1000, whole


def main():
    cases = {
        "campaign, with an empty cache": ("", False),
        "campaign, with scripts cached": ("", True),
        "campaign, at decision 4,000": ("?decision=4000", True),
        "runs, the best first": ("/runs?order=best", True, False),
        "one run": (f"/runs/{RUNS}", True),
    }
    with tempfile.TemporaryDirectory() as folder, Harness(Path(folder)) as harness:
        campaign_id = large_campaign(harness)
        with Commands(folder, home=folder, sweep_seconds=0.25) as calibrant, chromium() as browser:
            link, signed_in = serve(calibrant), browser.new_context()
            signed_in.request.get(link)
            cookies = signed_in.storage_state()
            home = f"{link.partition('sign-in')[0]}campaigns/{campaign_id}"
            for what, (tail, *how) in cases.items():
                times = [
                    seconds_to_open(browser, cookies, home + tail, *how) for _ in range(REPEATS)
                ]
                text, whole = np.median(times, axis=0)
                print(
                    f"{what:30} text {text:.2f} s, whole {whole:.2f} s (most {np.max(times):.2f})"
                )
    print(
        f"Medians of {REPEATS}. Load average {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores."
    )


if __name__ == "__main__":
    main()

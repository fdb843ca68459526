"""50 callers at once, asking for batches and sending their rows, on Postgres.

python -m tests.benchmarks.service.load [--against COMMIT] [--rounds N] [--no-worker] [ROWS ...]

With `--against`, that commit and the working tree take turns, on the same libraries. The worker
that decides shares the cores with the server, Postgres and the callers. `--no-worker` stops it once
it has chosen the batches, which leaves what a server stores when its workers have other machines.
"""

import argparse
import http.client
import json
import os
import random
import statistics
import subprocess
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from unittest import mock

import psutil
import psycopg

from tests.benchmarks.service.rig import campaign, rig
from tests.deploy.checkout import ROOT
from tests.support.servers import wait_for

CALLERS, BATCHES, ITERATIONS = 50, 40, 500


class Caller:
    """On http.client, which leaves more of the processor to the server than a fuller client."""

    def __init__(self, world, times):
        self._connection, self._times = http.client.HTTPConnection("127.0.0.1", world.port), times
        self._headers = {"Authorization": f"Bearer {world.token}"}

    def call(self, method, path, body=None):
        began = time.perf_counter()
        self._connection.request(method, path, body and json.dumps(body), self._headers)
        response = self._connection.getresponse()
        answer = json.loads(response.read())
        self._times[path.rpartition("/")[2], response.status].append(time.perf_counter() - began)
        return answer


def run_batches(caller, ids, rows_a_request):
    taken = []
    for campaign_id in ids:
        while "id" in (batch := caller.call("POST", f"/api/v1/campaigns/{campaign_id}/ask")):
            noise, (x, y) = random.Random(batch["seed"]), batch["parameters"].values()
            for first in range(1, ITERATIONS + 1, rows_a_request):
                numbers = range(first, first + rows_a_request)
                rows = [
                    {"up": 1000 + 200 * x - 800 / n + noise.gauss(0, 9), "down": 500 - 100 * y}
                    for n in numbers
                ]
                caller.call(
                    "POST",
                    f"/api/v1/batches/{batch['id']}/iterations",
                    {"rows": rows, "first_iteration": first},
                )
            taken.append(batch["id"])
    return taken


def processor_seconds(world):
    """The server's, and Postgres's. Its ended processes count as the children of its first."""
    first = psutil.Process(
        int((world.postgres.folder / "data/postmaster.pid").read_text().split()[0])
    )
    database = sum(first.cpu_times()[:4])
    for process in first.children():
        with suppress(psutil.Error):
            database += sum(process.cpu_times()[:2])
    return sum(psutil.Process(world.processes["serve"].pid).cpu_times()[:2]), database


def measure(name, source, rows_a_request, campaigns, keeps_worker):
    """Iterations stored a second, and milliseconds of processor a request."""
    path = os.pathsep.join(str(source / part) for part in ("app", "workers", "migrations"))
    with mock.patch.dict(os.environ, PYTHONPATH=path), rig(requests_per_second=1e6) as world:
        world.with_postgres_and_redis()
        world.start_all("worker", "scheduler")
        search = {"parallel": BATCHES, "max_batches": BATCHES, "batch_iterations": ITERATIONS}
        every = "/api/v1/campaigns"
        ids = [
            world.http.post(every, json=campaign(None, seed=n, **search)).json()["id"]
            for n in range(campaigns)
        ]
        wait_for(lambda: all(c["decisions"] for c in world.http.get(every).json()["items"]), 600)
        if not keeps_worker:
            world.kill("worker")
        times, done = defaultdict(list), threading.Event()

        def probe():
            caller = Caller(world, times)
            while not done.wait(0.05):
                caller.call("GET", "/healthz")

        def work(number):
            turned = ids[number % campaigns :] + ids[: number % campaigns]
            return run_batches(Caller(world, times), turned, rows_a_request)

        before, began = processor_seconds(world), time.perf_counter()
        (prober := threading.Thread(target=probe, daemon=True)).start()
        with ThreadPoolExecutor(CALLERS) as pool:
            taken = Counter(
                batch_id for each in pool.map(work, range(CALLERS)) for batch_id in each
            )
        seconds, after = time.perf_counter() - began, processor_seconds(world)
        done.set()
        prober.join()
        with psycopg.connect(world.settings["database_url"]) as database:
            (stored,) = database.execute("SELECT count(*) FROM iterations").fetchone()
    requests = sum(len(each) for (route, _), each in times.items() if route != "healthz")
    server, postgres = (1000 * (b - a) / requests for a, b in zip(before, after, strict=True))
    print(
        f"{name}, {rows_a_request} rows a request: {stored} of {campaigns * BATCHES * ITERATIONS} "
        f"stored, {stored / seconds:.0f} a second\n"
        f"  processor time a request: {server:.2f} ms in the server, {postgres:.2f} in Postgres\n"
        f"  {len(taken)} batches, {taken.total() - len(taken)} handed out twice"
    )
    for (route, status), each in sorted(times.items()):
        tail = sorted(each)[int(0.95 * len(each))]
        print(
            f"  {route} {status}: {len(each)} calls, median {1000 * statistics.median(each):.0f} "
            f"ms, 95% {1000 * tail:.0f} ms",
            flush=True,
        )
    return stored / seconds, server, postgres


def main(options, folder):
    sources = {"this tree": ROOT}
    if options.against:
        archive = subprocess.check_output(["git", "archive", options.against], cwd=ROOT)
        subprocess.run(["tar", "--extract"], input=archive, cwd=folder, check=True)
        sources = {options.against: folder} | sources
    for rows in options.rows:
        found = defaultdict(list)
        for _ in range(options.rounds):
            for name, source in sources.items():
                found[name].append(measure(name, source, rows, options.campaigns, options.worker))
        for name, rounds in found.items():
            rate, server, postgres = map(statistics.median, zip(*rounds, strict=True))
            print(f"medians of {name}: {rate:.0f} a second, {server:.2f} and {postgres:.2f} ms")
        if options.against:
            ratios = (new[0] / old[0] for old, new in zip(*found.values(), strict=True))
            print("times as many a second, by round:", *(f"{ratio:.1f}" for ratio in ratios))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", nargs="*", type=int, default=[25, 100, 500])
    parser.add_argument("--against")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--campaigns", type=int, default=5, help="of 20,000 rows each")
    parser.add_argument("--no-worker", dest="worker", action="store_false")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))

"""50 callers at once, asking for batches and sending their rows, on Postgres.

python -m tests.benchmarks.service.load [ROWS_A_REQUEST ...]

The worker that decides shares the two cores with the server, Postgres and the callers.
"""

import http.client
import json
import random
import statistics
import sys
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

import psycopg

from tests.benchmarks.service.rig import campaign, rig
from tests.support.servers import wait_for

CALLERS, CAMPAIGNS, BATCHES, ITERATIONS = 50, 5, 40, 500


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


def measure(rows_a_request):
    with rig() as world:
        world.with_postgres_and_redis()
        world.start_all("worker", "scheduler")
        search = {"parallel": BATCHES, "max_batches": BATCHES, "batch_iterations": ITERATIONS}
        ids = [world.client.submit(campaign(None, seed=n, **search)).id for n in range(CAMPAIGNS)]
        wait_for(lambda: all(each.decisions for each in world.client.campaigns()))
        times, done, began = defaultdict(list), threading.Event(), time.perf_counter()

        def probe():
            caller = Caller(world, times)
            while not done.wait(0.05):
                caller.call("GET", "/healthz")

        def work(number):
            turned = ids[number % CAMPAIGNS :] + ids[: number % CAMPAIGNS]
            return run_batches(Caller(world, times), turned, rows_a_request)

        threading.Thread(target=probe, daemon=True).start()
        with ThreadPoolExecutor(CALLERS) as pool:
            taken = Counter(
                batch_id for each in pool.map(work, range(CALLERS)) for batch_id in each
            )
        seconds = time.perf_counter() - began
        done.set()
        with psycopg.connect(world.settings["database_url"]) as database:
            (stored,) = database.execute("SELECT count(*) FROM iterations").fetchone()
    print(
        f"{rows_a_request} rows a request: {stored} of {CAMPAIGNS * BATCHES * ITERATIONS} stored, "
        f"{stored / seconds:.0f} a second"
    )
    print(f"  {len(taken)} batches, {taken.total() - len(taken)} handed out twice")
    for (route, status), each in sorted(times.items()):
        tail = sorted(each)[int(0.95 * len(each))]
        print(
            f"  {route} {status}: {len(each)} calls, median {1000 * statistics.median(each):.0f} "
            f"ms, 95% {1000 * tail:.0f} ms"
        )


if __name__ == "__main__":
    for given in sys.argv[1:] or (25, 100, 500):
        measure(int(given))

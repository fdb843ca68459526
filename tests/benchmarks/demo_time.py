"""The wall time of `calibrant demo`, from a new home, under each policy.

python -m tests.benchmarks.demo_time
"""

import json
import tempfile
import time

from tests.support.cli import Commands

if __name__ == "__main__":
    for policy in ("kg", "paper"):
        with tempfile.TemporaryDirectory() as folder, Commands(folder) as calibrant:
            del calibrant.environment["CALIBRANT_SWEEP_SECONDS"]
            start = time.monotonic()
            result = json.loads(calibrant.run("demo", "--policy", policy, "--json").stdout)
            outcome = f"{result['batches']} batches, {result['stop_reason']}"
            print(f"{policy}: {time.monotonic() - start:.0f} s, {outcome}")

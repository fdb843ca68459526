"""A decision's processor time beside release 0.1.0's, on 2 parameters and 12 metrics.

    python -m tests.benchmarks.release_speed

Each runs the same 30-run campaign of the `outbreak-off` family in a process of its own. The
release's source comes from this repository's history.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

RELEASE = "8a2b590"
ROOT = Path(__file__).parents[2]


def seconds_a_decision():
    from tests.benchmarks.honesty import campaign
    from tests.benchmarks.honesty.catalogue import DEVELOPMENT

    task = DEVELOPMENT["outbreak-off"].task(1000)
    calibration = campaign.start(task)
    with threadpool_limits(1):
        started = time.process_time()
        *_, spent = campaign.finish_batches(calibration, task)
        return (time.process_time() - started) / spent


def measure(source):
    code = f"from {__spec__.name} import *; print(seconds_a_decision())"
    environment = os.environ | {"PYTHONPATH": str(source / "app")}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment))


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "app"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        before, now = measure(Path(folder)), measure(ROOT)
    print(f"0.1.0: {before:.2f} s a decision. Now: {now:.2f} s, {before / now:.1f} times faster.")

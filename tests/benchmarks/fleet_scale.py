"""CPU time and peak memory of the fleet command, at its default size and at the paper's.

.venv/bin/python -m tests.benchmarks.fleet_scale
"""

import os
import subprocess
import sys
import tempfile

from calibrant.examples.fleet.model import DEFAULT_DRIVERS

ITERATIONS_BY_FLEET_SIZE = {DEFAULT_DRIVERS: 200, 7000: 2}
# ru_maxrss is in bytes on macOS and in kibibytes elsewhere.
RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def run(drivers: int, iterations: int, folder: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one call."""
    options = ["--drivers", str(drivers), "--until", str(iterations)]
    command = [sys.executable, "-m", "calibrant.examples.fleet", *options]
    process = subprocess.Popen(command, cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, command)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * RSS_UNIT_BYTES / 1e6


def main() -> None:
    print("| drivers | iterations run | CPU s an iteration | CPU s to start | peak MB |")
    print("| --- " * 5 + "|")
    for drivers, iterations in ITERATIONS_BY_FLEET_SIZE.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = run(drivers, iterations, folder)
            # A second call finds its work done, so all that it costs is the start.
            start, _ = run(drivers, iterations, folder)
        each = (seconds - start) / iterations
        print(f"| {drivers} | {iterations} | {each:.3g} | {start:.2f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()

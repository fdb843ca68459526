"""Wall time from start to exit, for the commands that should answer at once.

python -m tests.benchmarks.start_time
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

REPEATS = 20


def seconds(command):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


if __name__ == "__main__":
    for words in (["--help"], ["run", "--help"]):
        command = [Path(sys.executable).with_name("calibrant"), *words]
        times = [seconds(command) for _ in range(REPEATS)]
        median, worst = statistics.median(times), max(times)
        print(f"calibrant {' '.join(words)}: median {median:.2f} s, worst {worst:.2f} s")

"""The time and memory of reading synthetic outputs of 250 MB, beside pyarrow's CSV reader.

    python -m tests.benchmarks.large_files [FORM ...]

Each reading is made in a process of its own, and all its columns are read. Times are processor
seconds, since pyarrow spreads its work over the cores. `limits` is the whole command.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZE = 250_000_000
NAMES = list("abcde")
OBJECT = '{{"step": {}' + "".join(f', "{name}": {{:.6f}}' for name in NAMES) + "}}"
# What comes before the rows, a row, what is between rows, and what comes after.
FORMS = {
    "csv": ("iteration,a,b,c,d,e\n", "{}" + ",{:.6f}" * 5, "\n", "\n"),
    "csv with text": ("iteration,site,a,b,c,d,e\n", '{},"Upper Mill"' + ",{:.6f}" * 5, "\n", "\n"),
    "json": ('{"history": [', OBJECT, ", ", "]}"),
    "json lines": ("", OBJECT, "\n", "\n"),
}
TIMED = """
import sys, time
from pathlib import Path
{setup}
began = time.process_time()
{work}
print(time.process_time() - began)
"""
OURS = TIMED.format(
    setup="from calibrant.service.checks.log_limits import read",
    work="read(Path('log'), {})",
)
PEER = TIMED.format(setup="from pyarrow.csv import read_csv", work="read_csv('log')")


def values(count, start=0):
    n = np.arange(start, start + count)
    noise = np.random.default_rng(start).normal(size=(count, 5))
    return 50 - 9 * np.exp(-n / 1e5)[:, None] + noise


def write(path, form):
    with path.open("w") as log:
        if form == "json lists":
            count = SIZE // (5 * len("50.123456, "))
            for place, name in enumerate(NAMES):
                log.write(f'{"," if place else "{"}"{name}": [50')
                for start in range(0, count, 100_000):
                    log.write("".join(map(", {:.6f}".format, values(100_000, start)[:, place])))
                log.write("]")
            log.write("}")
            return
        opening, row, between, closing = FORMS[form]
        log.write(opening)
        for start in range(0, SIZE, 10_000):
            rows = (row.format(n, *v) for n, v in enumerate(values(10_000, start).tolist(), start))
            log.write(between * bool(start) + between.join(rows))
            if log.tell() > SIZE:
                break
        log.write(closing)


def measure(folder, *arguments):
    """Its output, and its peak memory in MB."""
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    output = process.stdout.read()
    return output, os.wait4(process.pid, 0)[2].ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    print("| form | reading | pyarrow | peak memory: reading; `limits` |\n" + "| --- " * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for form in sys.argv[1:] or [*FORMS, "json lists"]:
            write(Path(scratch, "log"), form)
            seconds, peak = measure(scratch, "-c", OURS)
            peer = f"{float(measure(scratch, '-c', PEER)[0]):.1f} s" if "csv" in form else ""
            answer, whole = measure(scratch, "-m", "calibrant", "limits", "log", "--json")
            assert [round(m["mean"]) for m in json.loads(answer)["metrics"].values()] == [50] * 5
            print(
                f"| {form} | {float(seconds):.1f} s | {peer} | {peak:.0f} MB; {whole:.0f} MB |",
                flush=True,
            )

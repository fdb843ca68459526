"""The time and memory of `calibrant limits` on long synthetic logs of five metrics.

    python -m tests.benchmarks.reading [FORM ...]

The whole command is measured, start-up and fitting included, at 100,000 and 1,000,000 rows.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

NAMES = list("abcde")
GROUPS = " ".join(rf"{name}=(?P<{name}>\S+)" for name in NAMES)
# The header, a row, how the finished row is respelt, and the options that read it.
FORMS = {
    "csv": ("iteration,a,b,c,d,e\n", "{}" + ",{:.6f}" * 5, {}, []),
    "decimal-comma": ("iteration;a;b;c;d;e\n", "{}" + ";{:.6f}" * 5, {".": ","}, []),
    "fortran": ("", "{:8d}" + "{:15.6E}" * 5, {"E": "D"}, []),
    "json-lines": (
        "",
        '{{"step": {}' + "".join(f', "{n}": {{:.6f}}' for n in NAMES) + "}}",
        {},
        [],
    ),
    "pattern": (
        "",
        "step {}: " + " ".join(f"{n}={{:.6f}}" for n in NAMES),
        {},
        ["--pattern", GROUPS],
    ),
    "instructions": ("", "{:8d}" + "{:12.6f}" * 5, {}, ["--instructions", "log.ins"]),
}


def write_log(path, form, rows):
    header, row, respelling, _ = FORMS[form]
    random, table = np.random.default_rng(0), str.maketrans(respelling)
    with path.open("w") as log:
        log.write(header)
        for start in range(0, rows, 10_000):
            n = np.arange(start, start + 10_000)
            values = 50 - 9 * np.exp(-8 * n / rows)[:, None] + random.normal(size=(len(n), 5))
            lines = (row.format(i, *v) + "\n" for i, v in zip(n, values.tolist(), strict=True))
            log.write("".join(lines).translate(table))


def measure(folder, form, rows):
    write_log(folder / "log", form, rows)
    command = [sys.executable, "-m", "calibrant", "limits", "log", "--json", *FORMS[form][3]]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
    answer = json.load(process.stdout)
    usage = os.wait4(process.pid, 0)[2]
    assert answer["iterations"] == rows
    assert [round(metric["mean"]) for metric in answer["metrics"].values()] == [50] * 5
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


if __name__ == "__main__":
    print("| form | 100,000 rows | 1,000,000 rows | ratio | peak memory |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "log.ins").write_text("pif ~\nl1 !dum! !a! !b! !c! !d! !e!\n")
        for name in sys.argv[1:] or FORMS:
            (small, _), (large, peak) = (measure(Path(scratch), name, n) for n in (10**5, 10**6))
            print(
                f"| {name} | {small:.1f} s | {large:.1f} s | {large / small:.1f} | {peak:.0f} MB |"
            )

"""Seeded, damaged inputs for each of Calibrant's parsers.

python -m tests.benchmarks.fuzz [PARSER...] [--seed N] [--inputs N]

Inputs take the seeds from --seed on, so `PARSER --seed N --inputs 1` gives one of them again.
"""

import argparse
import faulthandler
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.support.fuzzing.parsers import PARSERS
from tests.support.fuzzing.trial import SECONDS, Hang, attempt


def fuzz(name, options, folder):
    """Whether all went well. Of the failures at one line, only the first is shown and kept."""
    outcomes, places, slowest = Counter(), set(), 0
    for seed in range(options.seed, options.seed + options.inputs):
        began = time.process_time()
        try:
            was_read = attempt(PARSERS[name], seed, folder / "input", options.seconds)
            outcomes["read" if was_read else "refused"] += 1
        except (Exception, Hang) as error:
            outcomes["FAILED"] += 1
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "/app/calibrant/" in frame.filename] or frames
            if (place := (own[-1].filename, own[-1].lineno)) not in places:
                places.add(place)
                kept = (folder / "input").rename(folder / f"{name}-{seed}")
                print(f"{name}, seed {seed}, in {kept}: {repr(error)[:200]}")
                print(*traceback.format_list(own[-2:] if options.inputs > 1 else frames), sep="")
        slowest = max(slowest, time.process_time() - began)
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(outcomes.items()))
    print(f"{name}: {counts}; the slowest took {slowest:.1f} s")
    return not places


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help=", ".join(PARSERS))
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--inputs", type=int, default=10_000, help="for each parser")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="that one input may take")
    options, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="fuzz-"))
    faulthandler.enable()
    sys.stdout.reconfigure(line_buffering=True)
    outcomes = [fuzz(name, options, folder) for name in options.parsers or PARSERS]
    if all(outcomes):
        shutil.rmtree(folder)
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()

"""Campaigns under seeded faults, judged by a ledger that their models write.

python -m tests.benchmarks.service.chaos [--seed N] [--rounds N] [--faults N]
python -m tests.benchmarks.service.chaos --bugs [NAME...]

Rounds take the seeds from --seed on, and share nothing. So `--seed N` alone plays round N again,
with the same campaigns and the same plan of faults. Where each fault finds the service is a matter
of timing, so a rare failure may need a few tries.
"""

import argparse
import signal
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from shutil import rmtree

from tests.benchmarks.service.chaos.bugs import BUGS
from tests.benchmarks.service.chaos.rounds import play

_SHOWN = 3  # findings of one kind


def survive(options, pool):
    def round_of(seed):
        return play(seed=seed, count=options.faults, pause=options.pause, is_small=False, bug=None)

    seeds = range(options.seed, options.seed + options.rounds)
    faults, totals, failed = Counter(), Counter(), []
    for seed, report in zip(seeds, pool.map(round_of, seeds), strict=True):
        faults.update(report["faults"])
        totals.update(report["totals"])
        print(f"Round {seed}: {sum(report['faults'].values())} faults, {_list(report['totals'])}")
        if report["findings"]:
            failed.append(seed)
            _show(report["findings"])
            again = f"--seed {seed} --faults {options.faults} --pause {options.pause}"
            print(f"  Its files are in {report['folder']}. To play it again: {again}")
    print(f"\n{faults.total()} faults: {_list(faults)}\n{_list(totals)}")
    print(f"Rounds that went wrong: {failed}" if failed else "Nothing went wrong.")
    return not failed


def catch_bugs(options, pool):
    """The same round with no bug must have no finding, or a catch would prove nothing."""

    def round_with(name):
        return play(seed=options.seed, count=2, pause=1, is_small=True, bug=name)

    names, is_sound = [None, *(options.bugs or BUGS)], True
    for name, report in zip(names, pool.map(round_with, names), strict=True):
        kinds = Counter(finding.kind for finding in report["findings"])
        is_right = BUGS[name].finding in kinds if name else not kinds
        verdict = ("caught" if name else "clean") if is_right else "WRONG VERDICT"
        print(f"{name or 'no bug'}: {verdict}. {_list(kinds)}")
        if is_right:
            _show([each for each in report["findings"] if each.kind == BUGS[name].finding][:1])
            rmtree(report["folder"], ignore_errors=True)
        else:
            _show(report["findings"])
            if kinds:
                print(f"  Its files are in {report['folder']}.")
        is_sound &= is_right
    return is_sound


def _list(counts):
    return ", ".join(f"{count} {name}" for name, count in sorted(counts.items()))


def _show(findings):
    seen = Counter()
    for kind, text in findings:
        seen[kind] += 1
        if seen[kind] <= _SHOWN:
            print(f"  {kind}: {text}")
    for kind, count in seen.items():
        if count > _SHOWN:
            print(f"  {kind}: and {count - _SHOWN} more")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=1, help="of the first round")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--faults", type=int, default=200, help="in each round")
    parser.add_argument("--pause", type=float, default=0.8, help="mean seconds between faults")
    parser.add_argument("--at-once", type=int, default=1, help="rounds played side by side")
    parser.add_argument("--bugs", nargs="*", choices=BUGS, help="plant these, or else every one")
    options = parser.parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or Ctrl-C would wait for the rounds
    sys.stdout.reconfigure(line_buffering=True)
    with ThreadPoolExecutor(options.at_once) as pool:
        sys.exit(not (survive if options.bugs is None else catch_bugs)(options, pool))


if __name__ == "__main__":
    main()

"""The honesty benchmark: is what Calibrant says true, on models that differ in kind?

    python -m tests.benchmarks.honesty run
    python -m tests.benchmarks.honesty run --set development --seeds 0-9 --results /tmp/trial
    python -m tests.benchmarks.honesty table

Tune only on the development families, with seeds below 1000. Reported figures use seeds from 1000
up. To judge another version, put its `app` folder on PYTHONPATH and give it its own `--results`.
Some families need ngspice, or Ciw and Mesa from `pip install -e ".[benchmark]"`.
"""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.benchmarks.honesty import campaign
from tests.benchmarks.honesty.catalogue import FAMILIES, SETS
from tests.benchmarks.honesty.table import markdown
from tests.benchmarks.race.__main__ import seed_range
from tests.benchmarks.race.results import Results

DEFAULT_FOLDER = Path(__file__).parent / "results"
POLICY = "kg"


def run(options: argparse.Namespace) -> None:
    """Run the campaigns that are not yet stored, and print the table."""
    results = Results(options.results)
    stored = {name: {} if options.redo else results.read(name, POLICY) for name in _names(options)}
    # Seed by seed, so that an interrupted run has its families on the same seeds.
    due = [(name, seed) for seed in options.seeds for name in stored if seed not in stored[name]]
    for (name, seed), record in zip(due, _records(due, options.processes), strict=True):
        results.store(name, POLICY, record)
        said = record["verdict"] + (" (FALSE)" if record["true"] is False else "")
        spent = f"{record['batches']} batches, {record['seconds']} s"
        print(f"{name} seed {seed}: {said} after {spent}", file=sys.stderr)
    table(options)


def table(options: argparse.Namespace) -> None:
    """Print the stored results as Markdown."""
    results, stored = Results(options.results), {}
    for name in _names(options):
        found = sorted(results.read(name, POLICY).items())
        if records := [each for seed, each in found if not options.seeds or seed in options.seeds]:
            stored[name] = records
    if not stored:
        raise SystemExit(f"{options.results} has no results for these families and seeds.")
    print(markdown(stored))


def families(options: argparse.Namespace) -> None:
    """List the families."""
    print("| family | set | source | what it tests |\n| --- | --- | --- | --- |")
    for label, members in SETS.items():
        for name, family in members.items():
            print(f"| {name} | {label} | {family.source} | {family.title} |")


def tabulate(options: argparse.Namespace) -> None:
    """Rebuild a table of long runs after its simulator has changed. Redo its family afterwards."""
    FAMILIES[options.family].tabulate()


def _names(options: argparse.Namespace) -> list[str]:
    return options.family or list(SETS.get(options.set, FAMILIES))


def _records(cases: list[tuple[str, int]], processes: int) -> Iterator[dict]:
    if processes == 1:
        yield from map(_record, cases)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(_record, cases)


def _record(case: tuple[str, int]) -> dict:
    name, seed = case
    try:
        with threadpool_limits(1):
            return campaign.run(FAMILIES[name].task(seed))
    except Exception as error:
        error.add_note(f"To see it again: run --family {name} --seeds {seed}")
        raise


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks.honesty",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(required=True)

    def command(action) -> argparse.ArgumentParser:
        sub = commands.add_parser(action.__name__, help=action.__doc__)
        sub.set_defaults(action=action)
        return sub

    running = command(run)
    for sub, seeds in ((running, "1000-1019"), (command(table), None)):
        which = sub.add_mutually_exclusive_group()
        which.add_argument("--family", nargs="+", action="extend", choices=FAMILIES, metavar="NAME")
        which.add_argument("--set", choices=[*SETS, "all"], default="all")
        sub.add_argument(
            "--seeds", type=seed_range, default=seeds, help=f"default: {seeds or 'all'}"
        )
        sub.add_argument("--results", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    running.add_argument("--processes", type=int, default=1)
    running.add_argument("--redo", action="store_true", help="replace stored campaigns")
    command(families)
    tabulated = [name for name, family in FAMILIES.items() if family.tabulate]
    command(tabulate).add_argument("family", choices=tabulated)
    return parser


def main(arguments: list[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    options.action(options)


if __name__ == "__main__":
    main()

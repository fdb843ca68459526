"""The race: Calibrant's policies against Optuna and BoTorch, at equal iterations.

    python -m tests.benchmarks.race run --problem synthetic-2x2 --entrant kg --seeds 1000-1099
    python -m tests.benchmarks.race table
    python -m tests.benchmarks.race plot

Seeds 0 to 999 are for development; reported figures use seeds from 1000 up. The peers, the Ciw
and Mesa problems and the plot need `pip install -e ".[benchmark]"`.
"""

import argparse
from pathlib import Path

from tests.benchmarks.race import cases
from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.entrants import roster
from tests.benchmarks.race.results import DEFAULT_FOLDER, Results


def run(options: argparse.Namespace) -> None:
    """Race entrants, skipping the cases that are already stored."""
    results = Results(options.results)
    for course in options.problem:
        planned = cases.plan(course, options.entrant, options.seeds, options.batches)
        due = [case for case in planned if options.redo or not cases.is_stored(case, results)]
        cases.run_all(due, results, options.processes)


def table(options: argparse.Namespace) -> None:
    """Print the stored results as Markdown."""
    from tests.benchmarks.race.table import markdown

    print(markdown(_standings(options)))


def plot(options: argparse.Namespace) -> None:
    """Draw median true misfit by batch."""
    from tests.benchmarks.race.plot import draw

    draw(_standings(options), options.output)


def describe(options: argparse.Namespace) -> None:
    """Measure each problem's noise, transient, cost and calibrated region."""
    from tests.benchmarks.race.describe import markdown

    print(markdown(options.problem, options.seeds))


def tabulate(options: argparse.Namespace) -> None:
    """Rebuild a table of long runs after its simulator has changed. Redo its cases afterwards."""
    COURSES[options.problem].tabulate()


def decision_time(options: argparse.Namespace) -> None:
    """Time one kg decision against one of BoTorch's qKnowledgeGradient."""
    from tests.benchmarks.race.decision_time import report

    print(report())


def _standings(options: argparse.Namespace) -> dict:
    from tests.benchmarks.race.scores import standings

    results = Results(options.results)
    found = {course: standings(results, course, options.seeds) for course in options.problem}
    if not any(found.values()):
        seeds = f"{options.seeds[0]}-{options.seeds[-1]}"
        raise SystemExit(f"{options.results} has no results on seeds {seeds}. Try --seeds.")
    return {course: entrants for course, entrants in found.items() if entrants}


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    if not (seeds := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return seeds


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks.race",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(required=True)

    def command(action, seeds: str | None = None, results: bool = False):
        sub = commands.add_parser(action.__name__.replace("_", "-"), help=action.__doc__)
        sub.set_defaults(action=action)
        if seeds:
            sub.add_argument("--problem", nargs="+", choices=COURSES, default=list(COURSES))
            sub.add_argument("--seeds", type=seed_range, default=seeds, help=f"default: {seeds}")
        if results:
            sub.add_argument("--results", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
        return sub

    _add_run_options(command(run, seeds="1000-1009", results=True))
    command(table, seeds="1000-9999", results=True)
    drawing = command(plot, seeds="1000-9999", results=True)
    drawing.add_argument("--output", type=Path, default=Path("docs/race.png"))
    command(describe, seeds="0-4")
    tabulated = [name for name, course in COURSES.items() if course.tabulate]
    command(tabulate).add_argument("problem", choices=tabulated)
    command(decision_time)
    return parser


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--entrant", nargs="+", choices=roster.NAMES, default=["kg"])
    parser.add_argument("--batches", type=int, help="default: 24, and 40 for synthetic-10x12")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--redo", action="store_true", help="replace stored cases")


if __name__ == "__main__":
    parsed = _parser().parse_args()
    parsed.action(parsed)

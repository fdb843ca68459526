"""The fleet model as a command: `python -m calibrant.examples.fleet --until 25`."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from .checkpoint import CHECKPOINT, TRACE, FolderError, run_until
from .model import DEFAULT_DRIVERS, FleetModel
from .parameters import Parameters


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m calibrant.examples.fleet",
        description=f"Simulate a truckload fleet that learns to dispatch. Appends a row an "
        f"iteration to {TRACE} in the current folder, and carries on from its {CHECKPOINT}.",
    )
    parser.add_argument("--until", type=int, required=True, metavar="N", help="the last iteration")
    parser.add_argument("--seed", type=int, default=0, help="for loads and delays (default 0)")
    parser.add_argument(
        "--drivers", type=int, default=DEFAULT_DRIVERS, help="fleet size (default %(default)s)"
    )
    for parameter in fields(Parameters):
        parser.add_argument(
            f"--{parameter.name.replace('_', '-')}",
            type=float,
            default=parameter.default,
            metavar="DOLLARS",
            help=f"{parameter.metadata['help']} (default %(default)s)",
        )
    return parser


def main(words: list[str] | None = None) -> int:
    parser = _parser()
    options = vars(parser.parse_args(words))
    until, seed, drivers = options.pop("until"), options.pop("seed"), options.pop("drivers")
    if until < 1:
        parser.error(f"--until must be at least 1, not {until}.")
    try:
        model = FleetModel(Parameters(**options), seed, drivers=drivers)
    except ValueError as error:
        parser.error(str(error))
    try:
        run_until(model, until, Path.cwd())
    except (FolderError, OSError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, FolderError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

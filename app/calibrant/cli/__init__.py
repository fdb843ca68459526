"""The command line, which is also the only place that puts a process together."""

import gc
import io
import json
import os
import sys

from calibrant import logs
from calibrant.cli.commands import create_app
from calibrant.errors import CalibrantError, InvalidInput, NotFound


def main() -> None:
    gc.set_threshold(20_000)  # at Python's own, a fifth of start-up goes to collecting
    logs.configure(None)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a login node's locale may be ASCII
    try:
        create_app(sys.argv[1:])(prog_name="calibrant")
        code = 0
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except CalibrantError as error:
        print(error, file=sys.stderr)
        if "--json" in sys.argv:
            print(json.dumps(error.to_dict(), indent=2))
        code = 2 if isinstance(error, InvalidInput | NotFound) else 1
    _exit_now(code)


def _exit_now(code: int) -> None:
    """Python would wait for the worker's threads, and a decision can take minutes."""
    try:
        # This way out skips `atexit`. A command that opened no database should not load one.
        if "calibrant.service.context" in sys.modules:
            from calibrant.service.context import leave_databases

            leave_databases()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)

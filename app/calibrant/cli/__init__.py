"""The command line, which is also the only place that puts a process together."""

import io
import os
import sys

from calibrant import logs, startup
from calibrant.cli.commands import app
from calibrant.errors import CalibrantError, InvalidInput, NotFound


def main() -> None:
    startup.collect_garbage_less_often()
    logs.configure(None)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a login node's locale may be ASCII
    try:
        app(prog_name="calibrant")
        code = 0
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except CalibrantError as error:
        print(error, file=sys.stderr)
        code = 2 if isinstance(error, InvalidInput | NotFound) else 1
    _exit_now(code)


def _exit_now(code: int) -> None:
    """Python would wait for the worker's threads, and a decision can take minutes."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(code)

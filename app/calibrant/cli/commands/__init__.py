"""The commands and their options. Each imports what it needs only when it is called."""

from typing import Annotated

import typer

from calibrant.cli.commands import administering, modelling, steering

app = typer.Typer(
    help="Calibrate a slow, noisy simulator in as few model hours as possible.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (modelling, steering, administering):
    app.add_typer(group.app)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"calibrant {version('calibrant')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass

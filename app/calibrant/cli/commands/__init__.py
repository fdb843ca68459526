"""The commands and their options. Each imports what it needs only when it is called."""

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

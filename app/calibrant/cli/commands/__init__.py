"""The table of commands. Each one's options and body are in the module that it names."""

from collections.abc import Container
from importlib import import_module
from typing import Annotated

import typer

# Each command's `module.function`, or its group's `module.app`, and its help.
COMMANDS = {
    "demo": ("run.demo", "Calibrate the bundled fleet model to a synthetic history, or try --flu."),
    "run": (
        "run.run",
        "Run a campaign file to its end. Run it again to carry on, or after an edit.",
    ),
    "init": ("init.init", "Write a commented, working campaign to start from."),
    "check": ("check.check", "Validate a campaign, and try its model on the shortest batch."),
    "limits": ("limits.limits", "Estimate the long-run value of each metric in one log."),
    "submit": ("campaigns.submit", "Queue a campaign, and print its id."),
    "list": ("campaigns.show_all", "List or search the campaigns."),
    "show": ("campaigns.show", "Print a campaign's result so far."),
    "watch": ("campaigns.watch", "Follow a campaign to its end."),
    "pause": ("steer.pause", "Start no more batches. Those that are running will finish."),
    "resume": ("steer.resume", "Carry on after a pause or a failure."),
    "cancel": ("steer.cancel", "End a campaign and its running models."),
    "budget": (
        "steer.budget",
        "Change a campaign's budget, goal or horizon. One that had spent its budget carries on.",
    ),
    "export": ("export.export", "Write the answer, the runs or the report."),
    "explain": ("explain.explain", "Say how sure the answer is, and what drives it."),
    "what-if": ("what_if.what_if", "Predict the metrics at any parameters."),
    "verify": ("verify.verify", "Check the prediction against a fresh run at the answer."),
    "edit": ("edit.edit", "Change targets, bounds or how output is read. Every run is kept."),
    "exclude": ("steer.exclude", "Leave a bad run out of the estimates."),
    "include": ("steer.include", "Count an excluded run again."),
    "set-aside": ("steer.exclude", "The older name of `exclude`."),
    "bring-back": ("steer.include", "The older name of `include`."),
    "outputs": ("run_data.outputs", "List the outputs that are stored beside the targets."),
    "files": ("run_data.files", "List a run's files, or fetch one."),
    "rename": ("edit.rename", "Give a campaign another name."),
    "tag": ("edit.tag", "Add, remove or list a campaign's tags."),
    "note": ("edit.note", "Add to a campaign's notes, or print them."),
    "archive": ("edit.archive", "Leave a campaign out of lists. Its results stay."),
    "delete": ("edit.delete", "Delete a campaign, with its runs and their files."),
    "serve": (
        "serve.serve",
        "Serve the API and the dashboard. With no broker set, run the campaigns too.",
    ),
    "worker": ("serve.worker", "Launch and poll models, and make decisions."),
    "scheduler": ("serve.scheduler", "Send the workers the tasks that are due."),
    "health": (
        "serve.health",
        "Check a worker on this machine, or the scheduler. Exit 0 if it is running.",
    ),
    "prune": (
        "maintenance.prune",
        "Remove the run folders of finished and cancelled campaigns. Their results stay.",
    ),
    "site": ("site.app", "Register and check the places where models run."),
    "model": ("model.app", "Register models for operators to use."),
    "token": ("token.app", "Manage tokens and sign-in links."),
    "webhook": ("webhook.app", "Manage the addresses to which events are posted."),
    "db": ("maintenance.app", "Upgrade the database."),
}


def create_app(wanted: Container[str] = COMMANDS) -> typer.Typer:
    """Commands that are not `wanted` are only listed, since loading them all takes seconds."""
    app = typer.Typer(
        help="Calibrate a slow, noisy simulator in as few model hours as possible.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, (place, summary) in COMMANDS.items():
        module, _, member = f"{__name__}.{place}".rpartition(".")
        command = getattr(import_module(module), member) if name in wanted else lambda: None
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary, no_args_is_help=True)
        else:
            app.command(name, help=summary)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"calibrant {version('calibrant')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    pass

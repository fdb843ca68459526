"""`model`: register models for operators to use."""

import json
from pathlib import Path
from typing import Annotated

import typer

from calibrant.cli.commands.check import OtherSite, Run, check_here
from calibrant.cli.local_service import the_service
from calibrant.cli.options import AsJson, Label
from calibrant.cli.output import listing, print_json, say
from calibrant.config.campaign_file import about, read_definition
from calibrant.service.admin import models

app = typer.Typer()


@app.command("add")
def add_model(name: Label, file: Annotated[Path, typer.Argument(help="A campaign file.")]) -> None:
    """Register a campaign file's model. The rest of the file becomes the model's defaults."""
    data = read_definition(file, say)
    with about(file):
        models.put_model(the_service(), name, data)
    say(f'Registered. To use it, choose it on the dashboard, or write model = "{name}".')


@app.command("check")
def check_model(name: Label, run: Run = True, site_name: OtherSite = None) -> None:
    """Run a registered model for a few iterations, as `calibrant check` does for a file."""
    service = the_service()
    check_here(service, f"Model {name}", *models.runnable(service, name, site_name), run)


@app.command("list")
def list_models(as_json: AsJson = False) -> None:
    """List the registered models."""
    every = models.models(the_service())
    if as_json:
        print_json(every)
        return
    rows = ((m.name, m.site, ", ".join(m.parameters), ", ".join(m.targets)) for m in every)
    listing(("model", "site", "parameters", "targets"), rows)


@app.command("show")
def show_model(name: Label) -> None:
    """Print a model's definition as JSON. `model add` accepts that as a file."""
    print(json.dumps(models.definition(the_service(), name), indent=2, ensure_ascii=False))


@app.command("remove")
def remove_model(name: Label) -> None:
    """Remove a model. Campaigns that use it keep their own copy of its definition."""
    models.remove_model(the_service(), name)

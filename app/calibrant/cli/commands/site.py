"""`site`: register and check the places where models run."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from calibrant.answers.number_format import counted
from calibrant.cli.local_service import the_service
from calibrant.cli.options import AsJson, Label, seconds_of
from calibrant.cli.output import listing, print_json, say
from calibrant.config.campaign_file import about, read_table
from calibrant.errors import InvalidInput
from calibrant.service.admin import sites
from calibrant.service.periodic import heartbeats
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from calibrant_workers.site_init import KINDS, TO_FILL_IN, site_file

app = typer.Typer()


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("site.toml"),
    host: Annotated[
        str | None, typer.Option(help="Inspect this host over SSH, not this machine.")
    ] = None,
    folder: Annotated[str | None, typer.Option(help="The folder for runs on that host.")] = None,
    ssh_option: Annotated[
        list[str] | None, typer.Option(help="An extra argument for ssh. It may be repeated.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help=f"Use this one, not the one detected: {', '.join(KINDS)}.")
    ] = None,
) -> None:
    """Detect the scheduler on this machine or another, and write a site file for it."""
    if file.exists():
        raise InvalidInput(f"{file} already exists. Give another name.")
    kind, text = site_file(the_service().home, host, ssh_option or (), folder, scheduler)
    file.write_text(text, encoding="utf-8")
    say(f"Wrote {file}, for {'a host with no scheduler' if kind == 'none' else kind}.")
    first = f'Replace each "{TO_FILL_IN}" in it' if TO_FILL_IN in text else "Check its settings"
    name = re.sub(r"[^A-Za-z0-9]+", "-", file.stem).strip("-") or "site"
    say(f"{first}. Then run:")
    print(f"  calibrant site add {name} {shlex.quote(str(file))}\n  calibrant site check {name}")


@app.command()
def add(name: Label, file: Annotated[Path, typer.Argument(help="In TOML or JSON.")]) -> None:
    """Register a site, or replace its settings."""
    data = read_table(file)
    with about(file):
        if not data:  # it would mean the worker's machine, which may be a login node
            raise InvalidInput("It is empty. Give a host, a scheduler, or at least a capacity.")
        spec = SiteSpec.parse(data)
    sites.put_site(the_service(), name, spec)
    say(f"Registered site {name} ({spec.kind}). Test it with `calibrant site check {name}`.")


@app.command("list")
def show_all(as_json: AsJson = False) -> None:
    """List the sites and the workers."""
    service = the_service()
    every = sites.sites(service)
    if as_json:
        print_json(every)
        return
    listing(
        ("site", "kind", "capacity", "running", "waiting", "workers", "last contact", "error"),
        (
            (s.name, s.kind, s.capacity, s.running, s.waiting, s.workers, s.heard_at, s.trouble)
            for s in every
        ),
    )
    if workers := [worker for worker in heartbeats.workers(service) if worker.state != "stopped"]:
        served = {w.id: "all" if w.sites is None else ", ".join(w.sites) for w in workers}
        rows = ((w.id, w.host, w.state, served[w.id], w.deciders, w.heard_at) for w in workers)
        listing(("worker", "host", "state", "sites", "deciders", "last contact"), rows)


@app.command()
def check(
    name: Annotated[str | None, typer.Argument(help="By default, every site.")] = None,
    wait: Annotated[str, typer.Option(help="How long a test job may stay in the queue.")] = "2m",
) -> None:
    """Connect to a site from this machine, and run a tiny test job on it."""
    service, seconds, failed = the_service(), seconds_of("--wait", wait), False
    for site in [sites.site(service, name)] if name else sites.sites(service):
        print(f"Site {site.name} ({site.kind}):", flush=True)
        for mark, words in check_site(service, site.name, SiteSpec.parse(site.definition), seconds):
            print(f"  {mark:6} " + words.replace("\n", "\n" + " " * 9), flush=True)
            failed |= mark == "FAILED"
    raise typer.Exit(int(failed))


@app.command()
def remove(name: Label) -> None:
    """Remove a site that no campaign has used."""
    sites.remove_site(the_service(), name)


@app.command()
def give_up_host(host: Annotated[str, typer.Argument(help="As `site list` shows it.")]) -> None:
    """Declare that a worker's host is permanently lost. Its runs then start again elsewhere."""
    count = sites.give_up_host(the_service(), host)
    say(f"That host had {counted(count, 'run')}. Those still needed will start again elsewhere.")

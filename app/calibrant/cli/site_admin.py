"""`site` and `prune`."""

from pathlib import Path

from calibrant.campaigns.registry import sites
from calibrant.campaigns.scheduling import workforce
from calibrant.cli.opening import seconds_of, the_service
from calibrant.cli.tables import listing, print_json, say
from calibrant.errors import InvalidInput
from calibrant.files.campaign_file import about, read_table
from calibrant.spec.site import SiteSpec
from calibrant_workers.launchers.checkup import examine
from calibrant_workers.launchers.commands import SiteError
from calibrant_workers.tasks.prune import prune


def add(name: str, file: Path) -> None:
    data = read_table(file)
    with about(file):
        if not data:  # it would mean the worker's machine, which may be a login node
            raise InvalidInput("It is empty. Give a host, a [slurm] table, or at least a capacity.")
        spec = SiteSpec.parse(data)
    sites.put_site(the_service(), name, spec)
    say(f"Registered, of kind {spec.kind}. Try it with `calibrant site check {name}`.")


def remove(name: str) -> None:
    sites.remove_site(the_service(), name)


def show_all(as_json: bool) -> None:
    service = the_service()
    if as_json:
        print_json(sites.sites(service))
        return
    listing(
        ("site", "kind", "capacity", "running", "waiting", "workers", "heard from", "trouble"),
        (
            (s.name, s.kind, s.capacity, s.running, s.waiting, s.workers, s.heard_at, s.trouble)
            for s in sites.sites(service)
        ),
    )
    if workers := [worker for worker in workforce.workers(service) if worker.state != "stopped"]:
        listing(
            ("worker", "host", "state", "sites", "deciders", "heard from"),
            (
                (
                    w.id,
                    w.host,
                    w.state,
                    "all" if w.sites is None else ", ".join(w.sites),
                    w.deciders,
                    w.heard_at,
                )
                for w in workers
            ),
        )


def check(name: str | None, wait: str) -> int:
    service, seconds, failed = the_service(), seconds_of("--wait", wait), False
    for site in [sites.site(service, name)] if name else sites.sites(service):
        print(f"Site {site.name} ({site.kind}):", flush=True)
        for mark, words in examine(service, site.name, SiteSpec.parse(site.definition), seconds):
            print(f"  {mark:6} " + words.replace("\n", "\n" + " " * 9), flush=True)
            failed |= mark == "FAILED"
    return int(failed)


def give_up_host(host: str) -> None:
    count = sites.give_up_host(the_service(), host)
    say(f"Runs that will start again elsewhere if they are needed: {count}.")


def prune_all(older_than: str, dry_run: bool) -> int:
    service, seconds = the_service(), seconds_of("--older-than", older_than)
    count, failed = 0, False
    for site in sites.sites(service):
        try:
            for folder in prune(
                service, site.name, SiteSpec.parse(site.definition), seconds, dry_run
            ):
                print(service.home / folder)
                count += 1
        except (SiteError, OSError) as error:
            say(f"Site {site.name} could not be pruned: {error}")
            failed = True
    say(f"Folders {'that would be ' * dry_run}removed: {count}.")
    return int(failed)

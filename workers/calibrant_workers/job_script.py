"""The shell scripts around a model, and the records that they leave in the attempt's folder."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from calibrant.service.batches.jobs import Job
from calibrant_workers.hosts import Host

MARKER = "CALIBRANT_ATTEMPT"
PROCESSES = (files(__package__) / "processes.sh").read_text()

_BODY = (files(__package__) / "job.sh").read_text()
_STOP = '[ -d "$f/claim" ] || mkdir -p "$f/claim"; echo >"$f/stop"'
_READ_RECORDS = """
for folder in {folders}; do
    [ -d "$folder/claim" ] || continue
    code=- pulse=- began=-
    [ ! -s "$folder/exit-code" ] || read -r code <"$folder/exit-code"
    [ ! -s "$folder/pulse" ] || read -r pulse <"$folder/pulse"
    [ ! -e "$folder/began" ] || began=yes
    echo "$folder ${{code:--}} ${{pulse:--}} $began"
done
"""


@dataclass(frozen=True)
class Record:
    """Of a job whose script has begun."""

    exit_code: int | None
    heartbeat: str | None
    began: bool  # the site's set-up lines went well


def write_scripts(job: Job, heartbeat_seconds: float) -> None:
    folder = job.there(job.folder)
    setup = [f"{{ {line}\n}} || exit" for line in job.site.setup]
    variables = shlex.join(f"{name}={value}" for name, value in job.environment.items())
    model = [
        *setup,
        f": >{shlex.quote(f'{folder}/began')}",
        f"export {variables}",
        f"cd {shlex.quote(job.there(job.run_folder))} && exec {shlex.join(job.command)}",
    ]
    run_model = shlex.join([*job.site.interpreter, f"{folder}/model.sh"])
    script = [
        "#!/bin/sh",
        f"name={job.name} pulse_seconds={heartbeat_seconds:g}",
        f"run_model() {{ export {MARKER}=$name; exec {run_model}; }}",
        f"cd {shlex.quote(folder)} || exit",
        "",
        PROCESSES,
        _BODY,
    ]
    for name, lines in (("model.sh", model), ("job.sh", script)):
        text = "\n".join(lines) + "\n"
        (job.folder / name).write_text(text, encoding="utf-8", errors="surrogateescape")


def records(host: Host, jobs: Sequence[Job]) -> dict[str, Record]:
    """By the job's name, for each that has been claimed."""
    names, found = {job.label: job.name for job in jobs}, {}
    for line in host.run(_READ_RECORDS.format(folders=shlex.join(names))).splitlines():
        folder, code, heartbeat, began = line.split()
        # A power cut can leave a file full of zero bytes.
        exit_code = int(code) if code.isdigit() else None
        found[names[folder]] = Record(
            exit_code, heartbeat if heartbeat.isdigit() else None, began != "-"
        )
    return found


def request_stop(host: Host, jobs: Sequence[Job]) -> None:
    """A script that starts later will do nothing, and one that runs out of reach will stop."""
    folders = shlex.join(job.label for job in jobs)
    # On a full disk this fails, and so would the script's own claim.
    host.run(f"for f in {folders}; do {_STOP}; done 2>/dev/null; :")

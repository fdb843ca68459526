"""The shell scripts around a model, and the records that they leave in the attempt's folder."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from calibrant.model_io.output import model_of
from calibrant.model_io.run_folder import sources
from calibrant.service.batches.jobs import Job
from calibrant_workers import containers
from calibrant_workers.hosts import Host

MARKER = "CALIBRANT_ATTEMPT"
PROCESSES = (files(__package__) / "processes.sh").read_text()
# One word for the processes that can see each other: one boot of one host or container.
THIS_MACHINE = (
    "this_machine() { { uname -n; cat /proc/sys/kernel/random/boot_id; readlink /proc/self/ns/pid"
    "; } 2>/dev/null | tr -cd 'A-Za-z0-9.-'; echo; }"
)

_BODY = (files(__package__) / "job.sh").read_text()
_COPY_PARENT = (files(__package__) / "copy_parent.sh").read_text()
_STOP = '[ -d "$f/claim" ] || mkdir -p "$f/claim"; echo >"$f/stop"'
_LARGEST_SUMMED = 2**17  # in blocks of 512 bytes; a larger file is known by its size alone
_READ_RECORDS = """
here=$(this_machine)
for folder in {folders}; do
    [ -d "$folder/claim" ] || continue
    code=- pulse=- began=- no_copy=- size=- left=- machine=- full=-
    [ ! -s "$folder/exit-code" ] || {{
        read -r code
        while read -r file; do printf '+%s\\n' "$file"; done
    }} <"$folder/exit-code"
    [ ! -s "$folder/claim/machine" ] || read -r machine <"$folder/claim/machine"
    [ "$machine" = "$here" ] || machine=-
    [ ! -s "$folder/pulse" ] || read -r pulse <"$folder/pulse"
    [ ! -e "$folder/began" ] || began=yes
    [ ! -s "$folder/no-copy" ] || read -r no_copy <"$folder/no-copy"
    [ ! -s "$folder/size" ] || read -r size _ <"$folder/size"
    [ ! -e "$folder/left-running" ] || left=yes
    [ ! -e "$folder/disk-full" ] || full=yes
    echo "$folder ${{code:--}} ${{pulse:--}} $began ${{no_copy:--}} ${{size:--}} $left" \\
        "${{machine:--}} $full"
done
"""


@dataclass(frozen=True)
class Record:
    """Of a job whose script has begun."""

    exit_code: int | None
    heartbeat: str | None
    began: bool  # the site's set-up lines went well, and its container started
    no_copy: str | None = None  # why a warm run got no folder: its parent's was "gone", or "failed"
    disk_bytes: int | None = None
    left_running: bool = False
    machine: str | None = None  # that ran it, if this record was read on that same one
    written: tuple[str, ...] = ()  # a fingerprint of each output file
    disk_full: bool = False  # it has ended for lack of room, and so has no exit code


def write_scripts(
    job: Job, heartbeat_seconds: float, node_setup: Sequence[str] = (), watched: bool = False
) -> None:
    """A `watched` job ends its processes even if its script is killed with no warning."""
    folder = job.there(job.folder)
    setup = [f"{{ {line}\n}} || exit" for line in job.site.setup]
    variables = shlex.join(f"{name}={value}" for name, value in job.environment.items())
    run, at = (shlex.quote(job.there(path)) for path in (job.run_folder, _mark(job.run_folder)))
    model = [
        *[f"echo {job.batch.last_iteration} >{at} || exit"] * (job.spec.continuation == "resume"),
        f": >{shlex.quote(f'{folder}/began')}",
        f"export {variables}",
        f"cd {run} && exec {shlex.join(job.command)}",
    ]
    scripts = {}
    if container := job.site.container:
        scripts[containers.SCRIPT] = containers.inner_lines(job, container, MARKER, model)
        model = containers.outer_lines(job, container, MARKER)
    copy = [f"/bin/sh {shlex.quote(f'{folder}/copy.sh')} || exit"] * bool(job.parent_folder)
    run_model = shlex.join([*job.site.interpreter, f"{folder}/model.sh"])
    script = [
        "#!/bin/sh",
        f"name={job.name} pulse_seconds={heartbeat_seconds:g} watched={'yes' * watched}",
        f"waits={'yes' * bool(model_of(job.spec).wait_for_background)}",
        f"run_model() {{ export {MARKER}=$name; exec {run_model}; }}",
        f"measure() {{ {f'du -sk {run} >size' if job.spec.warm_start else ':'}; }}",
        f"list_output() {{ {_list_output(job)}; }}",
        THIS_MACHINE,
        f"cd {shlex.quote(folder)} || exit",
        "",
        PROCESSES,
        _BODY,
    ]
    scripts |= {"model.sh": [*copy, *node_setup, *setup, *model], "job.sh": script}
    if job.parent_folder:
        scripts["copy.sh"] = _copy_script(job, job.parent_folder)
    for name, lines in scripts.items():
        text = "\n".join(lines) + "\n"
        (job.folder / name).write_text(text, encoding="utf-8", errors="surrogateescape")


def shell_pattern(path: str) -> str:
    """Only * is special."""
    return "*".join(map(shlex.quote, f"./{path}".split("*")))


def _list_output(job: Job) -> str:
    outputs = model_of(job.spec).output
    paths = {
        job.run_folder / each.file if each.file else job.folder / f"{each.stream}.log"
        for each in outputs
    }
    patterns = sorted(shell_pattern(str(path.relative_to(job.home))) for path in paths)
    # Earlier batches' files have been waited for already.
    newer = f"-newer {shlex.quote(f'{job.label}/model.sh')}"
    listing = _fingerprints(patterns, newer, summed=not job.reads_are_watched)
    return f"cd {shlex.quote(job.there(job.home))} && {listing}"


def _fingerprints(files: Sequence[str], condition: str = "", summed: bool = True) -> str:
    """A command that prints "SIZE ./PATH" for each file, and "SUM SIZE ./PATH" for small ones."""
    sums = f" -size -{_LARGEST_SUMMED} -exec cksum {{}} +" * summed
    return f"find -H {' '.join(files)} -prune -type f {condition} -exec wc -c {{}} +{sums}"


def has_files(host: Host, written: Sequence[str]) -> bool:
    """Whether the host shows each file as the job left it."""
    files = [shlex.quote(line[line.index("./") :]) for line in written]
    shown = host.attempt(_fingerprints(files)).output.split("\n")
    return {tuple(line.split()) for line in written} <= {tuple(line.split()) for line in shown}


def _mark(run_folder: Path) -> Path:
    """It names the last iteration that any job was begun for. It is hidden from run-*."""
    return run_folder.with_name(f".{run_folder.name}.at")


def _copy_script(job: Job, parent: Path) -> list[str]:
    paths = {"folder": job.folder, "run": job.run_folder, "parent": parent}
    paths |= {
        "mark": _mark(parent),
        "drafts": job.run_folder.with_name(f".{job.run_folder.name}.copy"),
    }
    links = []
    for source in sources(model_of(job.spec), "link_in"):
        target = f"../linked/{source.name}" if job.site.host else str(source.resolve())
        name = shlex.quote(f"./{source.name}")
        links.append(f"rm -f {name} && ln -s {shlex.quote(target)} {name}")
    return [
        f"name={job.name} iteration={job.batch.first_iteration - 1}",
        *(f"{name}={shlex.quote(job.there(path))}" for name, path in paths.items()),
        f"relink() {{ {' && '.join(links) or ':'}; }}",
        "",
        _COPY_PARENT,
    ]


def records(host: Host, jobs: Sequence[Job]) -> dict[str, Record]:
    """By the job's name, for each that has been claimed."""
    names, found = {job.label: job.name for job in jobs}, {}
    script = THIS_MACHINE + _READ_RECORDS.format(folders=shlex.join(names))
    written: list[str] = []
    for line in filter(None, host.run(script).split("\n")):
        if line.startswith("+"):
            written += [line[1:]] * ("./" in line)
            continue
        folder, code, heartbeat, began, no_copy, size, left, machine, full = line.split()
        # A power cut can leave a file full of zero bytes.
        exit_code = int(code) if code.isdigit() else None
        found[names[folder]] = Record(
            exit_code,
            heartbeat if heartbeat.isdigit() else None,
            began != "-",
            no_copy if no_copy in ("gone", "failed") else None,
            1024 * int(size) if size.isdigit() else None,
            left != "-",
            machine if machine != "-" else None,
            tuple(written),
            full != "-",
        )
        written = []
    return found


def request_stop(host: Host, jobs: Sequence[Job]) -> None:
    """A script that starts later will do nothing, and one that runs out of reach will stop."""
    folders = shlex.join(job.label for job in jobs)
    # On a full disk this fails, and so would the script's own claim.
    host.run(f"for f in {folders}; do {_STOP}; done 2>/dev/null; :")

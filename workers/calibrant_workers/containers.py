"""Running a model in its site's image. The job's own script stays outside, on the node."""

import csv
import io
import shlex
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from calibrant.model_io.output import model_of
from calibrant.model_io.run_folder import sources, uses_directory
from calibrant.service.batches.jobs import Job
from calibrant.spec.container import Container, Mount

SCRIPT = "container.sh"

_BODY = (files(__package__) / SCRIPT).read_text()
# So that the model's files are the user's own. To Podman, root is whoever runs it.
_USER = {"docker": '--user="$(id -u):$(id -g)"', "podman": "--user=0:0"}
# Input that never ends while the engine's client lives. Not every shared file system has pipes.
_OPEN_LIFELINE = (
    'pipes=$(mktemp -d) && mkfifo "$pipes/lifeline" && exec 0<>"$pipes/lifeline" || exit',
    'rm -r "$pipes"',
)
# A client may give a code of its own, even 0. With none from inside, the container was killed.
_EXIT_AS_THE_MODEL = (
    "code=$?",
    'for record in ended-*; do [ ! -e "$record" ] || exit "${record#ended-}"; done',
    "[ ! -e began ] && [ $code != 0 ] || code=137",
    "exit $code",
)


def outer_lines(job: Job, container: Container, marker: str) -> list[str]:
    """They start the container, and end as its model does."""
    engine, script = container.engine, job.there(job.folder / SCRIPT)
    given = [*(f"--mount={_text(mount)}" for mount in _mounts(job, container)), *container.options]
    enter = f"cd {shlex.quote(job.there(job.folder))} || exit"
    if engine == "apptainer":
        arguments = shlex.join([*given, container.image, "/bin/sh", script])
        return [enter, f"exec apptainer --quiet exec {arguments}"]
    own = "--rm", "--interactive", f"--name=calibrant-{job.name}", "--entrypoint=/bin/sh"
    # The job keeps the logs. And SELinux would keep a container from files that are not its own.
    usual = "--log-driver=none", "--security-opt=label=disable"
    arguments = shlex.join([*own, *usual, *given, container.image, script])
    # Podman's helpers outlive it, and must not pass for the model's processes.
    run = f"(unset {marker}; exec {engine} run {_USER[engine]} {arguments})"
    # So the client is found only as this shell's child, and the shell stays until it has gone.
    return [enter, *_OPEN_LIFELINE, "trap : TERM HUP", run, *_EXIT_AS_THE_MODEL]


def inner_lines(job: Job, container: Container, marker: str, model: Sequence[str]) -> list[str]:
    """The script inside, around the lines that would run the model with no container."""
    waits = "yes" * bool(model_of(job.spec).wait_for_background)
    return [
        f"name={job.name} waits={waits} has_lifeline={'yes' * (container.engine in _USER)}",
        "run_model() {",
        f"export {marker}=$name CALIBRANT_CONTAINER=$name",
        *model,
        "}",
        f"cd {shlex.quote(job.there(job.folder))} || exit",
        "",
        _BODY,
    ]


def _mounts(job: Job, container: Container) -> list[Mount]:
    """Each of Calibrant's own is at the path that it has outside, so no placeholder changes."""
    model, paths = model_of(job.spec), [job.there(job.campaign_folder)]
    if job.site.host is None:  # a host has its copies in the campaign's folder
        paths += [str(source.resolve()) for source in sources(model, "link_in")]
        paths += [model.directory] if model.directory and uses_directory(model) else []
    mounts = [*(Mount(path, path) for path in paths), *map(Mount.parse, container.mounts)]
    by_target = {Path(mount.target): mount for mount in mounts}
    return [by_target[target] for target in sorted(by_target)]  # a folder before what is in it


def _text(mount: Mount) -> str:
    """All three engines read it as a line of CSV."""
    fields = "type=bind", f"source={mount.source}", f"destination={mount.target}"
    csv.writer(line := io.StringIO()).writerow([*fields, *["ro"] * mount.read_only])
    return line.getvalue().removesuffix("\r\n")

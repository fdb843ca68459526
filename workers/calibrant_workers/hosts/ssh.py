"""A host with no shared file system, through the user's own OpenSSH and rsync."""

import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from calibrant.model_io.output import model_of, output_files
from calibrant.model_io.run_folder import sources, uses_directory
from calibrant.service.batches.jobs import Job
from calibrant.spec.site import SiteSpec
from calibrant_workers import containers
from calibrant_workers.hosts import CommandResult, Host, Refused, Unreachable, in_folder
from calibrant_workers.hosts.ssh_connection import SshConnection
from calibrant_workers.job_script import shell_pattern

_SOME_FILES_FAILED, _SOME_FILES_VANISHED = 23, 24
_HOPELESS = re.compile(
    "No space left|quota exceeded|rsync: (command )?not found|Read-only file|is your shell clean",
    re.IGNORECASE,
)
# What is linked in belongs to every run.
_REMOVE_UNLESS_LINKED = 't=${f#./}; [ -h "./${t%%/*}" ] || rm -f "$f"'
_SCRIPTS = ("job.sh", "model.sh", "parameters.json")


class SshHost(Host):
    def __init__(self, site: SiteSpec, home: Path) -> None:
        self._site, self._home = site, home
        self._name, self._folder = str(site.host), str(site.folder)
        self._connection = SshConnection(site, home)

    def attempt(self, script: str) -> CommandResult:
        return self._connection.run(in_folder(self._folder, script))

    def forget_refusals(self) -> None:
        self._connection.refusals.forget()

    def send(self, job: Job) -> None:
        model, linked = model_of(job.spec), job.campaign_folder / "linked"
        self._clear_the_way(job, linked)
        if uses_directory(model):
            self._copy(f"{model.directory}/", job.there(job.model_copy), *self._skipped(job))
        links = {source.name: source for source in sources(model, "link_in")}
        for source in links.values():
            self._copy(str(source), job.there(linked))
        if job.parent_folder:
            waiting = job.templates_folder, job.copies_folder, job.folder / "copy.sh"
            inputs = [path for path in waiting if path.exists()]
        elif job.afresh:
            inputs = [path for path in job.run_folder.iterdir() if path.name not in links]
        else:
            # The rest is as the model left it there, for it to carry on from.
            inputs = [job.run_folder / name for name in model.templates or ()]
        if not job.afresh:
            growing = {job.run_folder / o.file for o in model.output if o.file and not o.is_glob}
            inputs += growing & set(output_files(model, job.run_folder)) if job.torn else ()
        scripts = *_SCRIPTS, *[containers.SCRIPT] * bool(job.site.container)
        paths = [*inputs, *(job.folder / name for name in scripts)]
        listed = "\0".join(str(path.relative_to(self._home)) for path in paths)
        # Implied folders would get the worker's permissions, on a host that others may share.
        exactly = "--from0", "--files-from=-", "--ignore-times", "--no-implied-dirs"
        self._copy(f"{self._home}/", self._folder, *exactly, given=listed)

    def fetch(self, jobs: Sequence[Job], final: bool) -> None:
        if not jobs:
            return
        rules = dict.fromkeys(rule for job in jobs for rule in self._wanted(job))
        # Size and time to the second can miss a file that was just rewritten.
        options = ["--from0", "--include-from=-", "--exclude=*", *["--ignore-times"] * final]
        options += ["--copy-links", "--chmod=u+w", f"{self._name}:./", f"{self._home}/"]
        done = self._rsync(options, self._folder, "\0".join(rules))
        error_text = f"rsync from {self._name}: {done.error_text}"
        if done.code not in (0, _SOME_FILES_FAILED, _SOME_FILES_VANISHED):
            raise Unreachable(error_text)
        # A model must not be judged by an old copy of its output.
        if final and _only_links_dangle(done):
            self._drop_old_copies(jobs)
        elif final and done.code == _SOME_FILES_FAILED:
            raise Refused(error_text)

    def _drop_old_copies(self, jobs: Sequence[Job]) -> None:
        paths = [path for job in jobs for path in output_files(model_of(job.spec), job.run_folder)]
        there = (shlex.quote(f"./{path.relative_to(self._home)}") for path in paths)
        looks = (f"[ -e {path} ] || echo {place}" for place, path in enumerate(there))
        for place in self.run("\n".join(looks)).split():
            paths[int(place)].unlink(missing_ok=True)

    def _clear_the_way(self, job: Job, linked: Path) -> None:
        """What the worker did to its copy of the run's folder, done to the real one."""
        model = model_of(job.spec)
        run, folder = (shlex.quote(job.there(path)) for path in (job.run_folder, job.folder))
        lines = [f"mkdir -p {folder} {shlex.quote(job.there(linked))} || exit"]
        if job.clears_run:
            lines.append(
                f"[ ! -e {run} ] || {{ rm -rf {folder}/failed-run; mv {run} {folder}/failed-run; }}"
            )
        if job.parent_folder is None:  # or else the job makes the folder, when it has copied it
            lines.append(f"mkdir -p {run} && cd {run} || exit")
            for source in sources(model, "link_in"):
                name = shlex.quote(f"./{source.name}")
                lines.append(f"rm -f {name} && ln -s ../linked/{name} {name} || exit")
            for output in model.output if job.afresh else ():
                if output.file is not None:
                    pattern = shell_pattern(output.file)
                    lines.append(f"for f in {pattern}; do {_REMOVE_UNLESS_LINKED}; done; :")
        if (done := self.attempt("\n".join(lines))).code != 0:
            raise Refused(f"On {self._name}: {done.error_text}")

    def _wanted(self, job: Job) -> Iterable[str]:
        """rsync's rules for the job's output and logs, and for each folder above them."""
        run = job.run_folder.relative_to(self._home)
        files = [run / output.file for output in model_of(job.spec).output if output.file]
        for path in (*files, Path(job.label, "stdout.log"), Path(job.label, "stderr.log")):
            for each, ending in (*((up, "/") for up in reversed(path.parents[:-1])), (path, "")):
                # rsync reads a backslash as an escape only in a rule that has a wildcard.
                wild = re.search(r"[*?\[]", text := str(PurePosixPath(each)))
                yield "+ /" + (re.sub(r"[?\[\\]", r"\\\g<0>", text) if wild else text) + ending

    def _skipped(self, job: Job) -> list[str]:
        directory, home = Path(str(model_of(job.spec).directory)).resolve(), self._home.resolve()
        inside = (
            [home / "campaigns", home / "checks", home] if home.is_relative_to(directory) else []
        )
        own = [f"--exclude=/{path.relative_to(directory)}" for path in inside if path != directory]
        return [
            "--exclude=.git",
            "--exclude=.calibrant",
            "--exclude=.venv",
            "--exclude=/state.db*",
            *own,
        ]

    def _copy(self, source: str, target: str, *options: str, given: str = "") -> None:
        arguments = ["--perms", *options, source, f"{self._name}:./"]
        done = self._rsync(["--copy-links", *arguments], target, given)
        if _only_links_dangle(done):
            # Those go as they are, since what they name may be on the host.
            done = self._rsync(["--links", "--ignore-existing", *arguments], target, given)
        if done.code not in (0, _SOME_FILES_VANISHED):
            hopeless = done.code == _SOME_FILES_FAILED or _HOPELESS.search(done.errors)
            raise (Refused if hopeless else Unreachable)(
                f"rsync to {self._name}: {done.error_text}"
            )

    def _rsync(self, arguments: list[str], folder: str, given: str) -> CommandResult:
        return self._connection.rsync(["--recursive", "--times", *arguments], folder, given)


def _only_links_dangle(done: CommandResult) -> bool:
    """rsync begins its words on any other failure of a file with its own name."""
    dangle = done.code == _SOME_FILES_FAILED and "symlink has no referent" in done.errors
    return dangle and not re.search(r"^rsync: ", done.errors, re.MULTILINE)

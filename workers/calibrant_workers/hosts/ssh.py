"""A host with no shared file system, through the user's own OpenSSH and rsync."""

import hashlib
import os
import re
import shlex
import stat
import tempfile
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath

from calibrant.model_io.output import model_of, output_files
from calibrant.model_io.run_folder import sources, uses_directory
from calibrant.service.batches.jobs import Job
from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import (
    PATIENCE_SECONDS,
    CommandResult,
    Host,
    Refused,
    Unreachable,
    execute,
    in_folder,
)
from calibrant_workers.job_script import shell_pattern

_BEGIN = "--- calibrant ---"  # a login script may print anything before it
_SSH_FAILED = 255
_SOME_FILES_FAILED, _SOME_FILES_VANISHED = 23, 24
_HOPELESS = re.compile("No space left|quota exceeded|rsync: (command )?not found|Read-only file")
# What is linked in belongs to every run.
_REMOVE_UNLESS_LINKED = 't=${f#./}; [ -h "./${t%%/*}" ] || rm -f "$f"'
_SCRIPTS = ("job.sh", "model.sh", "parameters.json")


class SshHost(Host):
    def __init__(self, site: SiteSpec, home: Path) -> None:
        self._site, self._home = site, home
        self._name, self._folder = str(site.host), str(site.folder)

    def attempt(self, script: str) -> CommandResult:
        whole = f"echo '{_BEGIN}'\n{in_folder(self._folder, script)}"
        done = execute([*self._ssh, self._name, "/bin/sh -s"], whole, PATIENCE_SECONDS)
        _, begun, output = done.output.partition(f"{_BEGIN}\n")
        if done.code == _SSH_FAILED or not begun:
            unknown_key = "Host key verification failed" in done.errors
            cure = f" Check its key, and accept it once with `ssh {self._name}`." * unknown_key
            raise Unreachable(f"ssh {self._name}: {done.error_text}{cure}")
        return CommandResult(done.code, output, done.errors)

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
        paths = [*inputs, *(job.folder / name for name in _SCRIPTS)]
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
        options += ["--chmod=u+w", f"{self._name}:{self._folder}/", f"{self._home}/"]
        done = self._rsync(options, "\0".join(rules))
        error_text = f"rsync from {self._name}: {done.error_text}"
        if done.code not in (0, _SOME_FILES_FAILED, _SOME_FILES_VANISHED):
            raise Unreachable(error_text)
        if final and done.code == _SOME_FILES_FAILED:
            raise Refused(error_text)  # a model must not be judged by an old copy of its output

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
        done = self._rsync(["--perms", *options, source, f"{self._name}:{target}/"], given)
        if done.code not in (0, _SOME_FILES_VANISHED):
            hopeless = done.code == _SOME_FILES_FAILED or _HOPELESS.search(done.errors)
            raise (Refused if hopeless else Unreachable)(
                f"rsync to {self._name}: {done.error_text}"
            )

    def _rsync(self, arguments: list[str], given: str) -> CommandResult:
        usual = "--recursive", "--copy-links", "--times", "--protect-args"
        # Only silence is limited: a large input may rightly take an hour.
        how = f"--timeout={PATIENCE_SECONDS}", "--rsh", shlex.join(self._ssh)
        return execute(["rsync", *usual, *how, *arguments], given, None)

    @cached_property
    def _ssh(self) -> list[str]:
        """ssh takes the first value that it is given for an option."""
        own = self._site.ssh_options
        configured = execute(["ssh", "-G", *own, self._name], "", PATIENCE_SECONDS)
        if configured.code != 0:
            raise Refused(f"ssh {self._name}: {configured.error_text}")
        has = dict(line.partition(" ")[::2] for line in configured.output.splitlines())
        checking = "accept-new" if has.get("stricthostkeychecking") == "accept-new" else "yes"
        options = ["BatchMode=yes", f"StrictHostKeyChecking={checking}", "RequestTTY=no"]
        options += ["RemoteCommand=none", "ClearAllForwardings=yes"]
        if has.get("connecttimeout", "none") == "none":
            options.append("ConnectTimeout=15")
        if has.get("serveraliveinterval", "0") == "0":
            options.append("ServerAliveInterval=15")
        # The user's own shared connection may be the only one that has passed a second factor.
        if has.get("controlpath", "none") == "none" and (folder := _socket_folder()):
            key = hashlib.sha256(configured.output.encode()).hexdigest()[:16]
            options += ["ControlMaster=auto", "ControlPersist=60", f"ControlPath={folder / key}"]
        return ["ssh", *(f"-o{option}" for option in options), *own]


def _socket_folder() -> Path | None:
    """None unless it is private, and short and plain enough for a socket's path."""
    folder = Path(tempfile.gettempdir(), f"calibrant-ssh-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700
    return folder if private and re.fullmatch(r"[\w/.-]{1,60}", str(folder)) else None

"""Running ssh and rsync against one host, whatever its login scripts print."""

import hashlib
import os
import re
import shlex
import socket
import stat
import tempfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from calibrant.spec.site import SiteSpec
from calibrant_workers.hosts import PATIENCE_SECONDS, CommandResult, Refused, Unreachable, execute
from calibrant_workers.hosts.refused_logins import RefusedLogins

_BEGIN = "--- calibrant ---"  # a banner or a login script may print anything before it
_SSH_FAILED = 255
# By ssh's own words, what will not pass until a person acts.
_CURES = {
    "Host key verification failed": "Check its key, and accept it once with `ssh {name}`.",
    r"Permission denied \(|Too many authentication failures": (
        "It refuses the login. See that `ssh {name} true` asks for nothing: load the key, renew "
        "the ticket, or open a ControlMaster connection."
    ),
    "Unable to negotiate": "Its ssh and this machine's have no method in common.",
}
_NO_SHELL = (
    "The login worked, but no command ran. Check the account's password, shell and login scripts."
)
# rsync takes any output of a login script for its own protocol. `read` takes no more than a line.
_SKIP_CHATTER = (
    f'"$@" | {{ while read -r line; do case $line in *"{_BEGIN}") exec cat ;; esac; done; }}'
)


class SshConnection:
    def __init__(self, site: SiteSpec, home: Path) -> None:
        self._name, self._own_options, self._home = str(site.host), site.ssh_options, home
        self._is_talkative: bool | None = None  # not known until a script has run

    def run(self, script: str) -> CommandResult:
        self._keep_to_pause()
        whole = f"echo '{_BEGIN}'; echo '{_BEGIN}' >&2\n{script}"
        done = execute([*self._ssh, self._name, "/bin/sh -s"], whole, PATIENCE_SECONDS)
        chatter, begun, output = done.output.partition(f"{_BEGIN}\n")
        if not begun:
            ran_nothing = 0 <= done.code != _SSH_FAILED
            said = CommandResult(done.code, "", done.errors + chatter * ran_nothing)
            self._note_refusal(said, _NO_SHELL if ran_nothing else None)
            raise Unreachable(f"ssh {self._name}: {said.error_text}")
        self._is_talkative = bool(chatter)
        self.refusals.forget()
        done = CommandResult(done.code, output, done.errors.rpartition(f"{_BEGIN}\n")[2])
        if done.code == _SSH_FAILED:
            raise Unreachable(f"ssh {self._name}: {done.error_text}")
        return done

    def rsync(self, arguments: Sequence[str], folder: str, given: str) -> CommandResult:
        """In `arguments`, the host's "./" is `folder`.

        No path goes to the host as an argument: rsync's versions quote them in different ways,
        and macOS's has no --protect-args.
        """
        if self._is_talkative is None:
            self.run(":")
        self._keep_to_pause()
        quoted = shlex.quote(folder).replace("!", r"'\!'")  # csh reads ! even inside quotes
        program, shell, options = f"mkdir -p {quoted} && cd {quoted} && rsync", self._ssh, []
        if self._is_talkative:
            program = f"echo '{_BEGIN}' && {program}"
            shell, options = ["/bin/sh", "-c", _SKIP_CHATTER, "sh", *shell], ["--blocking-io"]
        # Only silence is limited: a large input may rightly take an hour.
        options += [f"--timeout={PATIENCE_SECONDS}", f"--rsync-path={program}"]
        done = execute(["rsync", *options, "--rsh", shlex.join(shell), *arguments], given, None)
        if done.code != 0:
            self._note_refusal(done, None)
        return done

    @cached_property
    def refusals(self) -> RefusedLogins:
        # Another machine or user has other keys, and an edit to the configuration may be the cure.
        client = f"{socket.gethostname()} {os.getuid()} {self._configuration}"
        return RefusedLogins(self._home / "refused-logins" / _digest(client))

    def _note_refusal(self, done: CommandResult, otherwise: str | None) -> None:
        cures = (cure for words, cure in _CURES.items() if re.search(words, done.errors))
        if cure := next(cures, otherwise):
            cause = f"ssh {self._name}: {done.error_text} {cure.format(name=self._name)}"
            raise Unreachable(self.refusals.add(cause).message)

    def _keep_to_pause(self) -> None:
        if refusal := self.refusals.pause():
            # A shared connection that is open needs no login.
            shared = execute([*self._ssh, "-O", "check", self._name], "", PATIENCE_SECONDS)
            if shared.code != 0:
                raise Unreachable(refusal.message)

    @cached_property
    def _configuration(self) -> str:
        done = execute(["ssh", "-G", *self._own_options, self._name], "", PATIENCE_SECONDS)
        if done.code != 0:
            raise Refused(f"ssh {self._name}: {done.error_text}")
        return done.output

    @cached_property
    def _ssh(self) -> list[str]:
        """ssh takes the first value that it is given for an option."""
        has = dict(line.partition(" ")[::2] for line in self._configuration.splitlines())
        checking = "accept-new" if has.get("stricthostkeychecking") == "accept-new" else "yes"
        options = ["BatchMode=yes", f"StrictHostKeyChecking={checking}", "RequestTTY=no"]
        options += ["RemoteCommand=none", "ClearAllForwardings=yes"]
        if has.get("loglevel") in ("QUIET", "SILENT", "FATAL"):
            options.append("LogLevel=ERROR")  # or a refused login would pass for an outage
        if has.get("connecttimeout", "none") == "none":
            options.append("ConnectTimeout=15")
        if has.get("serveraliveinterval", "0") == "0":
            options.append("ServerAliveInterval=15")
        # The user's own shared connection may be the only one that has passed a second factor.
        if has.get("controlpath", "none") == "none" and (folder := _socket_folder()):
            path = folder / _digest(self._configuration)
            options += ["ControlMaster=auto", "ControlPersist=60", f"ControlPath={path}"]
        own = (word for word in self._own_options if word != "-q")  # it overrules any LogLevel
        return ["ssh", *(f"-o{option}" for option in options), *own]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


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

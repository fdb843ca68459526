"""What the private Grid Engine, HTCondor and Kubernetes have in common."""

import os
import shlex
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.clusters import kill_tree, program
from tests.support.servers import require, require_root, wait_for

NODE = "testnode"
_PATH = os.environ["PATH"]  # before any test has changed it
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calibrant-tests"


class Cluster:
    """`path` finds its commands. Each notes its call in `calls`, and first runs any `hook`."""

    package = ""  # as download.sh names it
    clients = ()

    def __init__(self, folder):
        self.folder, self.daemons, self.inside, self.variables = folder, {}, [], {}
        self.unpacked = _CACHE / self.package
        require(f"{self.package} (see `make schedulers`)", self.unpacked.exists() or None)
        self.path = f"{folder}/bin:{_PATH}"

    @classmethod
    @contextmanager
    def running(cls):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            (folder := Path(name)).chmod(0o755)
            cluster = cls(folder)
            try:
                cluster.start()
                yield cluster
            finally:
                cluster.stop()

    def isolate(self):
        """A network of its own, since its daemons listen on every address, and its own /usr."""
        require_root(self.package)
        (self.folder / "hosts").write_text(f"127.0.0.1 {NODE} localhost\n")
        (self.folder / "usr").symlink_to(self.unpacked / "usr")
        steps = [
            f"{program('ip')} link set lo up",
            f"{program('ip')} addr add 127.0.0.2/8 dev lo",
            f"hostname {NODE}",
            "mount --bind hosts /etc/hosts",
            'mount -t overlay overlay -o "lowerdir=$PWD/usr:/usr" /usr',
            ": >up",
            "exec sleep infinity",
        ]
        spaces = ["--net", "--mount", "--uts"]
        # Mounts that are made outside later, such as a small disk, are seen inside.
        self.daemon("unshare", *spaces, "--propagation=slave", "sh", "-c", " && ".join(steps))
        holder = self.daemons["unshare"]
        wait_for(lambda: (self.folder / "up").exists() or holder.poll() is not None)
        assert holder.poll() is None, (self.folder / "unshare.log").read_text()
        self.inside = [program("nsenter"), f"--target={holder.pid}", *spaces]

    def write_clients(self, folder):
        (self.folder / "bin").mkdir()
        for name in self.clients:
            real = shlex.join(self._command(f"{folder}/{name}", "WHERE"))
            real = real.replace("WHERE", '"$PWD"')
            (shim := self.folder / "bin" / name).write_text(
                f"#!/bin/sh\necho {name} >>{self.folder}/calls\n"
                f"[ ! -e {self.folder}/hook ] || {{ called={name}; . {self.folder}/hook; }}\n"
                f'exec {real} "$@"\n'
            )
            shim.chmod(0o755)

    def daemon(self, command, *arguments, name=None):
        name = name or Path(command).name
        with (self.folder / f"{name}.log").open("a") as log:
            self.daemons[name] = subprocess.Popen(
                [*self._command(command, self.folder), *map(str, arguments)],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def stop_daemon(self, name):
        (process := self.daemons.pop(name)).kill()
        process.wait()

    def run(self, name, *arguments, check=True, given=""):
        command = [*self._command(name, self.folder), *map(str, arguments)]
        done = subprocess.run(
            command, input=given, cwd=self.folder, capture_output=True, text=True, check=False
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return None if done.returncode else done.stdout

    def calls(self, name):
        path = self.folder / "calls"
        return path.read_text().split().count(name) if path.exists() else 0

    def hook(self, shell):
        (self.folder / "hook").write_text(shell)

    def reset(self):
        for name in ("hook", "calls"):
            (self.folder / name).unlink(missing_ok=True)

    def stop(self):
        if self.inside:
            self._kill_all_inside()
        for process in reversed(self.daemons.values()):
            kill_tree(process)

    def _kill_all_inside(self):
        """Jobs leave their parents, but not the network that was made for them."""
        network = Path(f"/proc/{self.daemons['unshare'].pid}/ns/net").readlink()
        assert network != Path("/proc/self/ns/net").readlink()
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if Path(f"/proc/{process.pid}/ns/net").readlink() == network:
                    process.kill()

    def _command(self, name, where):
        inside = [*self.inside, f"--wdns={where}"] if self.inside else []
        variables = (f"{key}={value}" for key, value in ({"PATH": _PATH} | self.variables).items())
        return [*inside, "/usr/bin/env", *variables, str(name)]

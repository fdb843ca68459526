"""The whole service as real processes, on private Postgres, Redis, Slurm and sshd."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx2
import psutil

from calibrant.client import Client
from tests.support import clusters, servers


class Rig:
    def __init__(self, stack, folder, settings):
        self.folder, self.processes, self.port = folder, {}, servers.free_port()
        self._stack, self.url = stack, f"http://127.0.0.1:{self.port}"
        self.settings = {"home": folder / "home"} | settings

    def with_postgres_and_redis(self):
        self.postgres = self._stack.enter_context(servers.postgres())
        self.redis = self._stack.enter_context(servers.redis())
        self.settings |= {
            "database_url": self.postgres.new_database(),
            "broker_url": self.redis.url,
        }

    def with_slurm(self):
        self.slurm = self._stack.enter_context(clusters.slurm())
        os.environ["PATH"] = self.slurm.path

    def with_sshd(self):
        self.sshd = sshd = self._stack.enter_context(clusters.sshd(os.environ["PATH"]))
        return {"host": "node", "ssh_options": sshd.options, "folder": str(self.folder / "far")}

    def start_all(self, *names):
        self._stack.callback(self.stop_all)
        self.token = self.output_of("token", "create", "benchmark", "--role", "admin").strip()
        for name in ("serve", *names):
            self.start(name)
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx2.Client(base_url=self.url, headers=headers, timeout=60)
        servers.wait_for(
            lambda: servers.is_listening(self.port) and self.http.get("/readyz").is_success
        )
        self.client = Client(self.url, self.token, patience=600)

    def start(self, name):
        """`name` is a command, with a number after it if there are several."""
        command = name.rstrip("0123456789")
        self.processes[name] = self._command(
            command, *["--port", str(self.port)] * (command == "serve")
        )

    def output_of(self, *arguments):
        return self._command(*arguments).communicate()[0]

    def kill(self, name):
        assert self.processes[name].poll() is None, f"{name} ended by itself"
        self.processes[name].kill()
        self.processes.pop(name).communicate()

    def stop_all(self):
        for process in self.processes.values():
            process.kill()
            process.communicate()

    def own_processes(self):
        """With their deciders."""
        tops = [psutil.Process(process.pid) for process in self.processes.values()]
        return [*tops, *(child for top in tops for child in top.children() if is_decider(child))]

    def processor_seconds(self):
        """With that of the commands that they have run."""
        return sum(sum(process.cpu_times()[:4]) for process in self.own_processes())

    def log(self):
        return (self.folder / "log").read_text()

    def environment(self):
        named = {f"CALIBRANT_{name.upper()}": str(value) for name, value in self.settings.items()}
        return os.environ | named

    def _command(self, *arguments):
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, "-m", "calibrant", *arguments]
            return subprocess.Popen(
                command, env=self.environment(), stdout=subprocess.PIPE, stderr=log, text=True
            )


def is_decider(process):
    with suppress(psutil.Error):
        return "calibrant_workers.decision_process" in process.cmdline()
    return False


@contextmanager
def rig(**settings):
    with ExitStack() as stack:
        yield Rig(stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), settings)


def campaign(model, **search):
    """Its targets are too fine to be met early, so it spends its whole budget."""
    return {
        **({"model": model} if model else {}),
        "parameters": {name: {"low": 0, "high": 20, "step": 1} for name in "xy"},
        "targets": {"up": {"value": 2500, "tolerance": 5}, "down": {"value": 50, "tolerance": 5}},
        "search": {"batch_iterations": 12, "burn_in": 2} | search,
    }

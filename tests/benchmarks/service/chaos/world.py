"""The service and its sites, with a handle on all that can fail. It needs its own namespaces."""

import ctypes
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from calibrant.cli import main
from tests.benchmarks.service.chaos import bugs, deciders
from tests.benchmarks.service.chaos.ledger import Ledger
from tests.benchmarks.service.chaos.relay import Relay
from tests.benchmarks.service.rig import Rig, is_decider
from tests.support.schedulers.grid_engine import GridEngine
from tests.support.servers import wait_for

PROCESSES = ("serve", "worker1", "worker2", "scheduler1", "scheduler2")
SETTINGS = {
    "sweep_seconds": 0.5,
    "silence_seconds": 10,
    "grace_seconds": 20,
    "retry_seconds": 0.5,
    "log_format": "json",
}
_CLONE_NEWNS = 0x20000

# A start from nothing takes seconds of processor time, and there are hundreds.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.support.fork_preload", __name__])


class Disk:
    def __init__(self, folder):
        self.folder, self.is_full = folder, False
        folder.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], check=True)

    def fill(self, seconds):
        self.is_full, until = True, time.monotonic() + seconds
        with (ballast := self.folder / "ballast").open("wb") as file:
            while True:  # it takes whatever others free
                with suppress(OSError):
                    free = shutil.disk_usage(self.folder).free
                    os.posix_fallocate(file.fileno(), ballast.stat().st_size, free)
                if time.monotonic() > until:
                    break
                time.sleep(0.05)
        ballast.unlink()
        self.is_full = False


class World(Rig):
    def __init__(self, stack, folder, bug, with_clusters):
        super().__init__(stack, folder, SETTINGS)
        self._bug, self.ledger = bug, Ledger(folder / "ledger")
        self.disks = {name: Disk(folder / name) for name in ("home", "far")}
        self.sites, self.relays = {"local": {}}, {}
        if with_clusters:
            self._with_clusters(stack)
        self.with_postgres_and_redis()
        servers = {"Postgres": ("database_url", self.postgres), "Redis": ("broker_url", self.redis)}
        for name, (key, server) in servers.items():
            self.relays[name] = Relay(server.port)
            direct, relayed = (f"127.0.0.1:{each.port}" for each in (server, self.relays[name]))
            self.settings[key] = self.settings[key].replace(direct, relayed)
        deciders.write_stand_in(folder / "python")
        (forks := _FORKS.Process(target=deciders.serve, args=[folder / "python"])).start()
        stack.callback(forks.kill)
        wait_for((folder / "python.socket").exists)
        self.start_all(*PROCESSES[1:])
        for name, keys in self.sites.items():
            keys = keys | {"poll_interval": 10}
            self.http.put(f"/api/v1/sites/{name}", json=keys).raise_for_status()

    def _with_clusters(self, stack):
        self.with_slurm()
        self.grid_engine = stack.enter_context(GridEngine.running())
        os.environ["PATH"] = f"{self.grid_engine.folder}/bin:{self.slurm.path}"
        _leave_the_nodes_mounts()
        over_ssh = self.with_sshd()
        self.relays["SSH"] = Relay(self.sshd.port)
        over_ssh["ssh_options"] = [
            *over_ssh["ssh_options"],
            f"-oPort={self.relays['SSH'].port}",
            f"-oHostKeyAlias=[127.0.0.1]:{self.sshd.port}",
        ]
        self.sites |= {
            "ssh": over_ssh,
            "slurm": {"slurm": {}, "capacity": 4},
            "slurm-over-ssh": over_ssh | {"slurm": {}},
            "grid-engine": {"grid_engine": {}},
        }

    def start(self, name):
        command = name.rstrip("12")
        options = {"serve": ["--port", str(self.port)], "worker": ["--deciders", "1"]}
        self.processes[name] = self._fork([command, *options.get(command, ())], "log")

    def output_of(self, *arguments):
        self._fork(arguments, "output").join()
        return (self.folder / "output").read_text()

    def _fork(self, arguments, output):
        facts = arguments, self.environment(), self.folder, output, self._bug
        (process := _FORKS.Process(target=_become_calibrant, args=facts)).start()
        return process

    def kill(self, name):
        """False if it had ended by itself."""
        was_alive = (process := self.processes[name]).is_alive()
        process.kill()
        process.join()
        return was_alive

    def stop_all(self):
        for name in self.processes:
            self.kill(name)

    def deciders(self):
        return [process for process in psutil.process_iter() if is_decider(process)]

    def job_processes(self):
        """Each with its attempt's name. The namespace holds no process but this round's."""
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if mark := process.environ().get("CALIBRANT_ATTEMPT"):
                    yield process, mark.partition("-")[0]

    def leftovers(self):
        workers, found = {process.pid for process in self.processes.values()}, []
        for process in [*dict(self.job_processes()), *self.deciders()]:
            with suppress(psutil.Error):
                if process.ppid() not in workers:
                    found.append(f"{' '.join(process.cmdline())} in {process.cwd()}")
        if "slurm" in self.sites:
            found += [f"Slurm job {job}" for job in self.slurm.jobs("pending,running")]
            found += [f"Grid Engine job {job}" for job in self.grid_engine.jobs()]
        return found


def _leave_the_nodes_mounts():
    """From here on, what this process and its children mount is not seen by the compute nodes."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNS):
        raise OSError(ctypes.get_errno(), "unshare")


def _become_calibrant(arguments, environment, folder, output, bug):
    os.setsid()
    os.environ.update(environment)
    for descriptor, name in {1: output, 2: "log"}.items():
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_APPEND | os.O_CREAT), descriptor)
    if bug:
        bugs.BUGS[bug].plant()
    sys.argv[1:], sys.executable = arguments, str(folder / "python")
    main()

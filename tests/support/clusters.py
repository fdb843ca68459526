"""A private sshd, and a private one-node Slurm, on loopback ports. Both are removed afterwards."""

import getpass
import os
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.servers import free_port, is_listening, require, require_root, wait_for

_PATH = f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"
_CLIENTS = ("sbatch", "squeue", "scancel", "sacct", "scontrol", "sinfo", "sacctmgr")
_QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def program(name):
    return require(name, shutil.which(name, path=_PATH))


def kill_tree(process):
    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        for each in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                each.kill()
    process.wait()


class Sshd:
    def __init__(self, folder, path):
        self.folder, self.port = folder, free_port()
        for key in ("host", "user"):
            command = [program("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / key]
            subprocess.run(command, check=True)
        (folder / "home").mkdir()
        (folder / "sshd_config").write_text(f"""
ListenAddress 127.0.0.1:{self.port}
HostKey {folder}/host
AuthorizedKeysFile {folder}/user.pub
PidFile none
StrictModes no
UsePAM no
# The default takes twice as long.
KexAlgorithms curve25519-sha256
PasswordAuthentication no
SetEnv "PATH={path}" HOME={folder}/home
""")
        self.options = self.client_options(known_key="host")

    def client_options(self, known_key, checking="ask"):
        """For a user whose configuration calls this server "node"."""
        known, config = (self.folder / f"{name}-{known_key}" for name in ("known", "config"))
        key = (self.folder / f"{known_key}.pub").read_text() if known_key else ""
        known.write_text(key and f"[127.0.0.1]:{self.port} {key}")
        config.write_text(f"""
Host node
HostName 127.0.0.1
Port {self.port}
User {getpass.getuser()}
IdentityFile {self.folder}/user
IdentitiesOnly yes
UserKnownHostsFile {known}
GlobalKnownHostsFile /dev/null
StrictHostKeyChecking {checking}
""")
        return ["-F", str(config)]

    def move_to_another_node(self):
        """The same name and files, on a machine that cannot see this one's processes."""
        require_root("A second login node")
        self.stop()
        apart = program("unshare"), "--uts", "--pid", "--fork", "--mount-proc"
        self.start(*apart, "sh", "-c", 'hostname login2 && exec "$@"', "sh")

    def start(self, *inside):
        command = [
            *inside,
            program("sshd"),
            "-D",
            "-f",
            self.folder / "sshd_config",
            "-E",
            self.folder / "log",
        ]
        self.process = subprocess.Popen(command, **_QUIET)
        wait_for(lambda: is_listening(self.port))

    def stop(self):
        """With every open connection. Models run on, since they are no longer its children."""
        kill_tree(self.process)


class Slurm:
    """`path` finds its commands. Each notes its call in `calls`, and first runs any `hook`."""

    def __init__(self, folder, accounting):
        self.folder, self.daemons, self.inside = folder, {}, []
        self.node = socket.gethostname().partition(".")[0]
        self.environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        self.path = f"{folder}/bin:{os.environ['PATH']}"
        self.accounting = accounting

    def start(self):
        for name in ("bin", "state", "spool"):
            (self.folder / name).mkdir()
        (key := self.folder / "munge.key").write_bytes(os.urandom(64))
        key.chmod(0o600)
        files = (
            f"--{name}-file={self.folder}/munge.{name}" for name in ("key", "pid", "log", "seed")
        )
        self._daemon(
            "munged", "--foreground", "--force", f"--socket={self.folder}/munge.sock", *files
        )
        wait_for((self.folder / "munge.sock").exists)
        self._configure(self._start_accounting() if self.accounting else "")
        for name in _CLIENTS:
            real = shlex.join([*self.inside, program(name)])
            (shim := self.folder / "bin" / name).write_text(
                f"#!/bin/sh\necho {name} >>{self.folder}/calls\n"
                f"[ ! -e {self.folder}/hook ] || {{ called={name}; . {self.folder}/hook; }}\n"
                f'SLURM_CONF={self.folder}/slurm.conf exec {real} "$@"\n'
            )
            shim.chmod(0o755)
        if self.accounting:
            wait_for(lambda: self.run("sacctmgr", "-n", "list", "cluster", check=False) is not None)
        self.start_controller()
        self._daemon("slurmd", "-D")
        self.wait_until_ready()

    def start_controller(self, *options):
        self._daemon("slurmctld", "-D", *options)
        wait_for(lambda: "UP" in (self.run("scontrol", "ping", check=False) or ""))

    def stop_controller(self):
        self.daemons["slurmctld"].terminate()
        self.daemons.pop("slurmctld").wait()

    def freeze_controller(self, frozen=True):
        self.daemons["slurmctld"].send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def wait_until_ready(self):
        usable = ("idle", "mixed", "allocated")
        wait_for(lambda: self.run("sinfo", "-h", "-p", "debug", "-o", "%T").strip() in usable)

    def run(self, name, *arguments, check=True):
        command = [*self.inside, program(name), *map(str, arguments)]
        done = subprocess.run(
            command, env=self.environment, capture_output=True, text=True, check=False
        )
        assert not (check and done.returncode), done.stderr
        return None if done.returncode else done.stdout

    def jobs(self, states="all"):
        return self.run("squeue", "-h", "-t", states, "-o", "%i").split()

    def calls(self, name):
        path = self.folder / "calls"
        return path.read_text().split().count(name) if path.exists() else 0

    def hook(self, shell):
        (self.folder / "hook").write_text(shell)

    def reset(self):
        for name in ("hook", "calls"):
            (self.folder / name).unlink(missing_ok=True)
        if "slurmctld" not in self.daemons:
            self.start_controller()
        self.freeze_controller(False)
        self.run("scancel", "--user", getpass.getuser())

    def stop(self):
        if "slurmd" in self.daemons:
            self.reset()
            wait_for(lambda: not self.jobs("pending,running,completing"))
        for process in reversed(self.daemons.values()):
            kill_tree(process)

    def _daemon(self, name, *arguments):
        command = [*self.inside, program(name), *arguments]
        self.daemons[name] = subprocess.Popen(
            command, env=self.environment, cwd=self.folder, **_QUIET
        )

    def _start_accounting(self):
        """In a network of its own, since slurmdbd listens on every address whatever it is told."""
        ip, folder = program("ip"), self.folder
        network = f"{ip} link set lo up && {ip} addr add 127.0.0.2/8 dev lo && touch up"
        self._daemon("unshare", "--net", "sh", "-c", f"{network} && exec sleep infinity")
        wait_for((folder / "up").exists)
        self.inside = [program("nsenter"), f"--target={self.daemons['unshare'].pid}", "--net"]
        data = "--no-defaults", f"--datadir={folder}/db", "--user=root", "--innodb-log-file-size=8M"
        subprocess.run(
            [program("mariadb-install-db"), *data, "--skip-test-db"], check=True, **_QUIET
        )
        self._daemon(
            "mariadbd",
            *data,
            "--skip-grant-tables",
            f"--socket={folder}/db.sock",
            "--innodb-flush-log-at-trx-commit=0",
        )
        wait_for((folder / "db.sock").exists)
        (config := folder / "slurmdbd.conf").write_text(f"""
AuthInfo=socket={folder}/munge.sock
DbdHost={self.node}
SlurmUser=root
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
PidFile={folder}/slurmdbd.pid
LogFile={folder}/slurmdbd.log
""")
        config.chmod(0o600)
        self._configure("")
        self._daemon("slurmdbd", "-D")
        return f"""
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStorageEnforce=limits
AccountingStoragePass={folder}/munge.sock
"""

    def _configure(self, accounting):
        folder = self.folder
        (folder / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost={self.node}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=3
DefMemPerCPU=100
MaxJobCount=20000
KillWait=5
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={self.node} NodeAddr=127.0.0.1 CPUs=1024 RealMemory=256000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP PriorityTier=1
PartitionName=urgent Nodes=ALL MaxTime=INFINITE State=UP PriorityTier=2
PartitionName=closed Nodes=ALL MaxTime=INFINITE State=DOWN
{accounting}
""")


@contextmanager
def sshd(path=os.environ["PATH"]):
    for name in ("sshd", "ssh", "rsync"):
        program(name)
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        server = Sshd(Path(folder), path)
        server.start()
        try:
            yield server
        finally:
            server.stop()


@contextmanager
def slurm(accounting=False):
    for name in ("slurmctld", "slurmd", "munged", *("slurmdbd", "mariadbd") * accounting):
        program(name)
    require_root("Slurm")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        folder.chmod(0o755)
        cluster = Slurm(folder, accounting)
        stack.callback(cluster.stop)
        cluster.start()
        yield cluster

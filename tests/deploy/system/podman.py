"""A private podman, in a network of its own, with images made from Debian's packages alone."""

import os
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

from tests.deploy.checkout import attempt, run
from tests.support.clusters import kill_tree, program
from tests.support.servers import require_root, wait_for

BASE = "debian-with-python"

# These do without systemd, and without limits that the host may not grant.
_SETTINGS = """
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{folder}/tmp"
[network]
network_backend = "netavark"
network_config_dir = "{folder}/networks"
"""
_STORAGE = """
[storage]
driver = "overlay"
graphroot = "{folder}/storage"
runroot = "{folder}/run"
"""


class Podman:
    def __init__(self, folder):
        self.folder, self.socket = folder, folder / "api.sock"
        (folder / "containers.conf").write_text(_SETTINGS.format(folder=folder))
        (folder / "storage.conf").write_text(_STORAGE.format(folder=folder))
        self.environment = os.environ | {
            "CONTAINERS_CONF": f"{folder}/containers.conf",
            "CONTAINERS_STORAGE_CONF": f"{folder}/storage.conf",
            "DOCKER_HOST": f"unix://{self.socket}",
        }

    def start(self):
        serve = f"{program('ip')} link set lo up && exec podman system service -t 0 $DOCKER_HOST"
        command = [program("unshare"), "--net", "sh", "-c", serve]
        self.service = subprocess.Popen(command, env=self.environment, stderr=subprocess.DEVNULL)
        self.inside = [program("nsenter"), f"--target={self.service.pid}", "--net"]
        wait_for(self.socket.exists)

    def stop(self):
        self.remove_containers()
        self.attempt("rmi", "--all", "--force")
        kill_tree(self.service)
        attempt("umount", self.folder / "storage/overlay")

    def remove_containers(self):
        self.run("rm", "--all", "--force", "--time=0")
        self.run("volume", "rm", "--all")

    def run(self, *arguments, **options):
        return run(*self.inside, "podman", *arguments, env=self.environment, **options)

    def attempt(self, *arguments):
        return attempt(*self.inside, "podman", *arguments, env=self.environment)

    def build(self, tag, context, *options, text=None):
        """On the host's network, for apt."""
        command = ["podman", "build", "--network=host", "--pull=never", "--tag", tag, *options]
        run(*command, *(["--file=-"] if text else []), context, input=text, env=self.environment)

    def derive(self, tag, text):
        with tempfile.TemporaryDirectory() as empty:
            self.build(tag, empty, text=text)

    @contextmanager
    def checking_health(self):
        """podman leaves it to systemd's timers to run the containers' checks."""
        done = threading.Event()

        def check():
            while not done.wait(2):
                for name in self.attempt("ps", "-q", "--filter=health=starting").stdout.split():
                    self.attempt("healthcheck", "run", name)

        (thread := threading.Thread(target=check)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def _base_archive(folder):
    """DEBIAN_ARCHIVE names a file in which to keep it from one run to the next."""
    archive = Path(os.environ.get("DEBIAN_ARCHIVE") or folder / "debian.tar")
    if not archive.exists():
        packages = "--include=python3,python3-venv,ca-certificates"
        run(program("debootstrap"), "--variant=minbase", packages, "bookworm", folder / "debian")
        downloads = "--exclude=./var/cache/apt/archives/*.deb", "--exclude=./var/lib/apt/lists/*"
        run("tar", "-C", folder / "debian", *downloads, "-cf", archive, ".")
    return archive


@contextmanager
def podman():
    for name in ("podman", "runc", "iptables"):
        program(name)
    require_root("A private podman")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        engine = Podman(Path(folder))
        engine.start()
        try:
            path = "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
            engine.run("import", "--change", path, _base_archive(engine.folder), BASE)
            yield engine
        finally:
            engine.stop()

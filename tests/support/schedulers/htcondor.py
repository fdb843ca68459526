"""A private one-node HTCondor pool."""

from tests.support.clusters import program
from tests.support.schedulers.cluster import NODE, Cluster
from tests.support.servers import wait_for


class HTCondor(Cluster):
    package = "htcondor"
    clients = ("condor_submit", "condor_q", "condor_rm")

    def start(self):
        self.isolate()
        # HTCondor takes no job from root, so there the tests' user goes by another number.
        self.daemon(
            "unshare", "--map-user=65534", "--map-group=65534", "sh", "-c", _HOLD, name="user"
        )
        wait_for((self.folder / "mapped").exists)
        self.inside = [
            *(program("nsenter"), f"--target={self.daemons['user'].pid}"),
            *("--net", "--mount", "--uts", "--user", "--preserve-credentials"),
        ]
        for name in ("log", "spool", "execute", "lock"):
            (self.folder / name).mkdir()
        (configuration := self.folder / "condor_config").write_text(f"""
RELEASE_DIR = /usr
LIBEXEC = /usr/libexec/condor
LOCAL_DIR = {self.folder}
LOCK = $(LOCAL_DIR)/lock
RUN = $(LOCK)
LOCAL_CONFIG_DIR =
CONDOR_HOST = {NODE}
NETWORK_INTERFACE = 127.0.0.1
ENABLE_IPV6 = false
USE_SHARED_PORT = false
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = *
ALLOW_WRITE = *
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
ALLOW_ADMINISTRATOR = *
NUM_CPUS = 16
MEMORY = 16000
use FEATURE : StaticSlots
BASE_CGROUP =
MOUNT_UNDER_SCRATCH =
RUNBENCHMARKS = false
FILETRANSFER_PLUGINS =
SINGULARITY =
NEGOTIATOR_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
SCHEDD_INTERVAL = 1
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
""")
        self.variables = {"CONDOR_CONFIG": configuration}
        self.write_clients("/usr/bin")
        self.daemon("/usr/sbin/condor_master", "-f")
        wait_for(lambda: self.run("condor_status", "-af", "Name", check=False))
        wait_for(lambda: self.run("condor_q", check=False))

    def jobs(self):
        return self.run("condor_q", "-af", "ClusterId").split()

    def reset(self):
        super().reset()
        self.run("condor_rm", "-all", check=False)


_HOLD = ": >mapped && exec sleep infinity"

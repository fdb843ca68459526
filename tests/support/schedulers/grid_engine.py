"""A private one-node Grid Engine."""

import re
import shutil

from tests.support.schedulers.cluster import NODE, Cluster
from tests.support.servers import wait_for

_PROGRAMS = "/usr/lib/gridengine"


class GridEngine(Cluster):
    package = "grid-engine"
    clients = ("qsub", "qstat", "qdel", "qacct", "qconf")

    def start(self):
        self.isolate()
        self.variables = {
            "SGE_ROOT": self.folder / "root",
            "SGE_CELL": "default",
            "SGE_QMASTER_PORT": 6444,
            "SGE_EXECD_PORT": 6445,
            "SGE_ND": "1",  # daemons stay in the foreground
            "LD_LIBRARY_PATH": _PROGRAMS,
        }
        self._make_cell()
        self.write_clients(_PROGRAMS)
        self.start_controller()
        self.run("qconf", "-as", NODE)
        quick = {
            "schedule_interval": "0:0:1",
            "flush_submit_sec": 1,
            "job_load_adjustments": "NONE",
        }
        self._load("-Msconf", _with(self.run("qconf", "-ssconf"), **quick))
        self._load("-Ap", _PARALLEL_ENVIRONMENT)
        queue = {"qname": "all.q", "hostlist": NODE, "slots": 1024, "pe_list": "smp"}
        self._load("-Aq", _with(self.run("qconf", "-sq"), **queue, load_thresholds="NONE"))
        self.daemon("sge_execd")
        wait_for(lambda: "-NA-" not in self.run("qstat", "-f"))

    def start_controller(self):
        self.daemon("sge_qmaster")
        wait_for(lambda: self.run("qconf", "-ssconf", check=False))

    def stop_controller(self):
        self.stop_daemon("sge_qmaster")

    def jobs(self, states="a"):
        return re.findall(r"<JB_job_number>(\d+)", self.run("qstat", "-xml", "-s", states))

    def reset(self):
        super().reset()
        if "sge_qmaster" not in self.daemons:
            self.start_controller()
        self.run("qdel", "-u", "*", check=False)

    def _load(self, option, text):
        (file := self.folder / "object").write_text(text)
        self.run("qconf", option, file)

    def _make_cell(self):
        root, spool = self.folder / "root", self.folder / "spool"
        defaults = self.unpacked / "usr/share/gridengine"
        shutil.copytree(self.unpacked / "var/lib/gridengine", root, symlinks=True)
        for folder in ("db", "execd", "qmaster/job_scripts"):
            (spool / folder).mkdir(parents=True)
        (common := root / "default/common").mkdir(parents=True)
        (common / "act_qmaster").write_text(f"{NODE}\n")
        places = {"spooling_params": spool / "db", "qmaster_spool_dir": spool / "qmaster"}
        bootstrap = (defaults / "default-bootstrap").read_text()
        (common / "bootstrap").write_text(_with(bootstrap, admin_user="none", **places))
        (configuration := self.folder / "configuration").write_text(
            _with(
                (defaults / "default-configuration").read_text(),
                execd_spool_dir=spool / "execd",
                mailer="/bin/true",
                min_uid=0,
                min_gid=0,
                login_shells="none",
                load_report_time="00:00:01",
                reporting_params="accounting=true flush_time=00:00:01",
            )
        )
        self.run(f"{_PROGRAMS}/spoolinit", "berkeleydb", "libspoolb", spool / "db", "init")
        for kind, source in {
            "configuration": configuration,
            "complexes": defaults / "util/resources/centry",
            "usersets": defaults / "util/resources/usersets",
            "managers": "root",
        }.items():
            self.run(f"{_PROGRAMS}/spooldefaults", kind, source)


def _with(text, **values):
    for key, value in values.items():
        text, found = re.subn(rf"^{key}\s.*", f"{key} {value}", text, flags=re.MULTILINE)
        assert found, key
    return text


_PARALLEL_ENVIRONMENT = """pe_name smp
slots 1024
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule $pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
"""

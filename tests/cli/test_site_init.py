"""`site init` writes a file that `site add` takes and `site check` passes."""

import os
import socket
import tomllib
from pathlib import Path

import pytest

from tests.support.cli import ForkedCommands


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A PATH with the usual tools and none of this machine's schedulers, also in a login shell."""
    (tools := tmp_path / "tools").mkdir()
    for program in Path("/usr/bin").iterdir():
        if program.name not in ("sbatch", "qsub", "bsub", "condor_submit", "kubectl", "bash"):
            (tools / program.name).symlink_to(program)
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    return tools


def written_and_checked(folder, *options):
    with ForkedCommands(folder) as commands:
        done = commands.run("site", "init", "my site.toml", *options)
        assert done.returncode == 0, done.stderr
        assert "calibrant site add my-site 'my site.toml'" in done.stdout
        assert commands.run("site", "add", "my-site", "my site.toml").returncode == 0
        checked = commands.run("site", "check", "my-site")
    assert checked.returncode == 0 and "A test job ran" in checked.stdout, checked.stdout
    return tomllib.loads((folder / "my site.toml").read_text())


def test_a_machine_with_no_scheduler_gets_a_place_for_each_core(bare, tmp_path):
    assert written_and_checked(tmp_path) == {"capacity": os.sysconf("SC_NPROCESSORS_ONLN")}


@pytest.mark.slow
def test_slurm_is_found_over_ssh_with_its_default_partition(slurm, sshd, tmp_path):
    options = [f"--ssh-option={word}" for word in sshd.options]
    site = written_and_checked(tmp_path, "--host", "node", *options)
    assert site["slurm"] == {"partition": "debug"}
    assert site["folder"] == str(sshd.folder / "home/calibrant-runs")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "key"), [("grid_engine", "grid_engine"), ("htcondor", "commands")]
)
def test_other_schedulers_are_found(request, bare, tmp_path, monkeypatch, kind, key):
    cluster = request.getfixturevalue(f"lasting_{kind}")
    monkeypatch.setenv("PATH", f"{cluster.folder}/bin:{bare}")
    assert key in written_and_checked(tmp_path)


@pytest.mark.slow
def test_inside_a_pod_jobs_get_its_image_and_claims(kubernetes, bare, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{kubernetes.folder}/bin:{bare}")
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    mount = {"name": "home", "mountPath": str(tmp_path)}
    spec = {
        "nodeSelector": {"never": "scheduled"},
        "containers": [{"name": "worker", "image": "lab/worker:2", "volumeMounts": [mount]}],
        "volumes": [{"name": "home", "persistentVolumeClaim": {"claimName": "runs"}}],
    }
    own = {"name": socket.gethostname().lower()}
    kubernetes.apply({"apiVersion": "v1", "kind": "Pod", "metadata": own, "spec": spec})
    expected = {"image": "lab/worker:2", "volumes": {str(tmp_path): "runs"}}
    assert written_and_checked(tmp_path)["kubernetes"] == expected


def test_what_cannot_be_found_out_must_be_filled_in_and_no_file_is_replaced(bare, tmp_path):
    with ForkedCommands(tmp_path) as commands:
        done = commands.run("site", "init", "--scheduler", "kubernetes")
        assert 'Replace each "FILL IN"' in done.stdout + done.stderr
        assert "kubernetes.image" in commands.run("site", "add", "cloud", "site.toml").stderr
        assert "already exists" in commands.run("site", "init").stderr
        assert '"slurm"?' in commands.run("site", "init", "x.toml", "--scheduler=slrum").stderr

"""What can be told from the files alone."""

import os
import re
import sys
from pathlib import Path

import yaml

from tests.deploy.checkout import DEPLOY, PATH, ROOT, attempt, run
from tests.support.clusters import program

TOOLS = os.environ | {"PATH": PATH}


def test_the_dockerfile_and_the_scripts_pass_their_linters():
    run("hadolint", ROOT / "Dockerfile", env=TOOLS)
    run("shellcheck", *DEPLOY.glob("*.sh"), DEPLOY / "slurm/worker.sbatch", env=TOOLS)


def test_compose_needs_its_passwords_and_publishes_only_the_api_on_loopback(tmp_path):
    (tmp_path / ".env").touch()
    command = program("docker-compose"), "--env-file", tmp_path / ".env", "config"
    passwords = {"POSTGRES_PASSWORD": "any", "REDIS_PASSWORD": "any"}
    for name in passwords:
        refused = attempt(*command, cwd=ROOT, env={"PATH": PATH} | passwords | {name: ""})
        assert refused.returncode and f"Set {name}" in refused.stderr
    text = run(*command, cwd=ROOT, env={"PATH": PATH} | passwords)
    services = yaml.safe_load(text)["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert "127.0.0.1" in str(services["api"]["ports"])


def test_the_manifests_fit_their_schemas_and_run_what_compose_runs():
    files = sorted(DEPLOY.glob("kubernetes/*.yaml"))
    run("kubernetes-validate", "--strict", *files, env=TOOLS)
    compose = (ROOT / "docker-compose.yml").read_text()
    # Each has its own way to name a secret.
    services = yaml.safe_load(re.sub(r"\$\{REDIS_PASS.*\}", "$(REDISCLI_AUTH)", compose))[
        "services"
    ]
    specs = [
        each.get("spec", {}) for file in files for each in yaml.safe_load_all(file.read_text())
    ]
    pods = [spec["template"]["spec"] for spec in specs if "template" in spec]
    assert {c["name"]: (c["image"], c["args"]) for pod in pods for c in pod["containers"]} == {
        name: (service["image"], service["command"]) for name, service in services.items()
    }


def test_systemd_has_nothing_to_say_of_the_units(tmp_path):
    (tmp_path / "calibrant").mkdir()
    (tmp_path / "calibrant/venv").symlink_to(Path(sys.executable).parents[1])
    user = {"HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    units = DEPLOY.glob("systemd/*.service")
    done = attempt(program("systemd-analyze"), "--user", "verify", *units, env=user)
    # It exits with 0 even for a key that it does not know.
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")

"""What deploy/kubernetes asks of its containers, tried on real processes."""

import os

import pytest
import yaml
from fastapi.testclient import TestClient

from calibrant.api.app import create_app
from calibrant.errors import Unavailable
from calibrant.service.periodic.sweep import report_sweep
from tests.deploy.checkout import DEPLOY, PASSWORD, attempt
from tests.support import servers
from tests.support.harness import Harness

OBJECTS = [
    each
    for file in sorted(DEPLOY.glob("kubernetes/*.yaml"))
    for each in yaml.safe_load_all(file.read_text())
]
PODS = {
    pod["containers"][0]["name"]: pod
    for each in OBJECTS
    if (pod := each.get("spec", {}).get("template", {}).get("spec"))
}


def container(name):
    return PODS[name]["containers"][0]


@pytest.mark.slow
def test_the_api_stays_ready_without_a_scheduler_or_a_broker_but_not_without_its_database(tmp_path):
    def no_broker():
        raise Unavailable("The broker cannot be reached.")

    probe = container("api")["readinessProbe"]["httpGet"]["path"]
    with servers.postgres() as postgres, Harness(tmp_path, postgres.new_database()) as harness:
        harness.set(silence_seconds=0)
        report_sweep(harness.service, 0)
        http = TestClient(create_app(harness.service, no_broker))
        assert (http.get(probe).status_code, http.get("/readyz").status_code) == (200, 503)
        postgres.control("stop")
        assert http.get(probe).json()["detail"] == "The database cannot be used."
        postgres.control("start")


def test_redis_needs_the_password_that_the_service_is_given():
    redis = container("redis")
    (variable,) = redis["env"]
    secret = variable["valueFrom"]["secretKeyRef"]
    assert secret["key"] == "CALIBRANT_BROKER_PASSWORD"
    for name in ("api", "scheduler", "worker"):
        assert {"secretRef": {"name": secret["name"]}} in container(name)["envFrom"]
    options = (word.replace(f"$({variable['name']})", PASSWORD) for word in redis["args"][1:])
    with servers.redis(*options) as server:
        *command, request = redis["readinessProbe"]["exec"]["command"]
        probe = *command, "-p", server.port, request
        assert attempt(*probe).returncode
        assert not attempt(*probe, env=os.environ | {variable["name"]: PASSWORD}).returncode


def test_the_api_and_the_workers_see_the_models_in_one_volume_at_one_path():
    def claims(name):
        named = {v["name"]: v["persistentVolumeClaim"]["claimName"] for v in PODS[name]["volumes"]}
        return {m["mountPath"]: named[m["name"]] for m in container(name)["volumeMounts"]}

    shared = {
        each["metadata"]["name"]
        for each in OBJECTS
        if each["kind"] == "PersistentVolumeClaim"
        and "ReadWriteMany" in each["spec"]["accessModes"]
    }
    assert claims("api")["/models"] == claims("worker")["/models"]
    assert set(claims("worker").values()) == shared

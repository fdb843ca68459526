"""Jobs on a real Kubernetes control plane. The node is played by the tests."""

import json
import os
import signal
from pathlib import Path

import pytest

from calibrant.service.admin import sites
from tests.support.held_job import (
    assert_lands_once,
    cause_of_loss,
    failure_of_check,
    job_of,
    start_held,
    waits_for,
)

pytestmark = pytest.mark.slow

DEPLOY = Path(__file__).parents[2] / "deploy/kubernetes"


@pytest.fixture
def keys(kubernetes, tmp_path):
    return {"image": "lab/model:1", "volumes": {str(tmp_path): "runs"}}


def pod_of(kubernetes, job):
    (pod,) = (p for p in kubernetes.items("pods") if p["metadata"]["name"].startswith(job))
    return pod


def test_the_sites_keys_reach_the_pod(harness, toy, kubernetes, keys, tmp_path):
    keys |= {"cpus": 2.5, "memory": "2Gi", "time": "2h", "labels": {"team": "water"}}
    keys["pod"] = {"volumes": [{"name": "shm", "emptyDir": {}}], "securityContext": {"fsGroup": 7}}
    keys["container"] = {"volumeMounts": [{"name": "shm", "mountPath": "/dev/shm"}]}
    campaign_id = start_held(harness, toy, kubernetes=keys)
    pod = pod_of(kubernetes, job_of(harness, campaign_id))
    spec, (container,) = pod["spec"], pod["spec"]["containers"]
    assert container["resources"] == {
        "requests": {"cpu": "2500m", "memory": "2Gi"},
        "limits": {"memory": "2Gi"},
    }
    assert [each["mountPath"] for each in container["volumeMounts"]] == [str(tmp_path), "/dev/shm"]
    assert {"fsGroup": 7, "runAsUser": os.getuid()}.items() <= spec["securityContext"].items()
    assert (spec["activeDeadlineSeconds"], pod["metadata"]["labels"]["team"]) == (7200, "water")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_the_deployments_role_is_enough_and_a_missing_right_is_named(
    harness, kubernetes, keys, tmp_path
):
    kubernetes.kubectl("apply", "--filename", DEPLOY / "role.yaml")
    for account in ("calibrant-worker", "default"):
        token = kubernetes.kubectl("create", "token", account).strip()
        kubernetes.write_kubeconfig(tmp_path / account, token)
    own = keys | {"kubeconfig": str(tmp_path / "calibrant-worker")}
    assert failure_of_check(harness, kubernetes=own) is None
    other = keys | {"kubeconfig": str(tmp_path / "default")}
    assert 'cannot create resource "jobs"' in failure_of_check(harness, kubernetes=other)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"volumes": {"/elsewhere": "runs"}}, "No volume of the pod holds"),
        ({"memory": "lots"}, "quantities must match"),
        ({"pod": {"nodeSelektor": {}}}, "nodeSelektor"),
        ({"namespace": "nowhere"}, '"nowhere" not found'),
        ({"labels": {"connect timeout": "x"}}, "connect timeout"),
    ],
)
def test_a_lasting_refusal_stops_the_campaign_at_once(harness, toy, keys, change, words):
    campaign_id = harness.create(toy.campaign(), harness.add_site(kubernetes=keys | change))
    assert words in harness.finish(campaign_id).error


def test_the_check_names_a_claim_that_does_not_exist(harness, keys, tmp_path):
    failure = failure_of_check(harness, kubernetes=keys | {"volumes": {str(tmp_path): "ruins"}})
    assert failure == 'The namespace has no claim "ruins". It has: runs.'


@pytest.mark.parametrize(
    ("change", "words"),
    [({"cpus": 1000}, "Insufficient cpu"), ({"image": "absent"}, "ImagePullBackOff")],
)
def test_a_pending_pod_says_why(harness, toy, keys, change, words):
    campaign_id = harness.create(toy.campaign(), harness.add_site(kubernetes=keys | change))
    waits_for(harness, campaign_id, words)
    assert [attempt.state for attempt in harness.attempts(campaign_id)] == ["live"]


@pytest.mark.parametrize("limited", ["pods", "count/jobs.batch"])
def test_a_quota_is_waited_out(harness, toy, kubernetes, keys, limited):
    kubernetes.kubectl("create", "quota", "none", f"--hard={limited}=0")
    harness.until(lambda: kubernetes.items("resourcequotas")[0]["status"].get("used"))
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(kubernetes=keys))
    waits_for(harness, campaign_id, "exceeded quota")
    kubernetes.kubectl("delete", "quota", "none")
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_an_evicted_pod_is_tried_again(harness, toy, kubernetes, keys):
    harness.set(grace_seconds=1)
    campaign_id = start_held(harness, toy, kubernetes=keys)
    name = pod_of(kubernetes, job_of(harness, campaign_id))["metadata"]["name"]
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    path = f"--raw=/api/v1/namespaces/default/pods/{name}/eviction"
    kubernetes.kubectl("create", path, "--filename=-", given=json.dumps(eviction))
    assert "evict" in cause_of_loss(harness, campaign_id).lower()
    harness.set(grace_seconds=60)
    assert_lands_once(harness, toy, campaign_id, ["lost", "exited"])


def test_a_model_on_a_node_that_is_cut_off_is_followed_by_its_heartbeat(
    harness, toy, kubernetes, keys
):
    harness.set(grace_seconds=4)
    campaign_id = start_held(harness, toy, kubernetes=keys)
    kubernetes.kubelet.is_cut_off = True
    name = pod_of(kubernetes, job_of(harness, campaign_id))["metadata"]["name"]
    kubernetes.kubectl("delete", "pod", name, "--force", "--wait=false")
    (pulse,) = harness.service.home.rglob("pulse")
    later = int(harness.until(pulse.read_text)) + 6  # beats, which outlast the grace
    harness.until(lambda: int(pulse.read_text() or 0) > later)
    assert_lands_once(harness, toy, campaign_id, ["exited"])


def test_running_out_of_memory_is_named(harness, toy, kubernetes, keys):
    campaign_id = start_held(harness, toy, kubernetes=keys)
    kubernetes.kubelet.reason = "OOMKilled"
    os.killpg(os.getpgid(toy.held()), signal.SIGKILL)
    assert "too much memory" in cause_of_loss(harness, campaign_id)


def test_the_time_limit_is_named_with_its_cure(harness, toy, keys):
    toy.hold_before(1)
    site = harness.add_site(kubernetes=keys | {"time": 1})
    error = harness.finish(harness.create(toy.campaign(max_batches=1), site)).error
    assert "pod's time limit" in error and "kubernetes.time" in error


def test_nothing_is_given_up_or_refused_while_the_api_is_down(harness, toy, kubernetes, keys):
    campaign_id = start_held(harness, toy, kubernetes=keys)
    harness.set(grace_seconds=0.01)
    kubernetes.stop_controller()
    for _ in range(3):
        harness.poll("site")
    assert "refused" in sites.site(harness.service, "site").trouble
    second = harness.create(toy.campaign(max_batches=1), "site")
    waits_for(harness, second, "refused")
    harness.set(grace_seconds=60)
    kubernetes.start_controller()
    toy.release()
    for each in (campaign_id, second):
        assert harness.finish(each).state == "finished" and len(harness.attempts(each)) == 1

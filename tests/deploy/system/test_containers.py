"""The image, alone and under docker-compose.yml."""

import json
from pathlib import Path

import pytest

from tests.deploy.checkout import PASSWORD, documented
from tests.deploy.system.stack import STAND_INS, Stack
from tests.support.harness import LENGTH
from tests.support.servers import wait_for

IMAGE = "calibrant:0.1.0"


def test_the_image_runs_the_demo_and_the_dashboard_with_no_root_and_no_network(podman):
    script = "id -u; ssh -V; rsync --version >&2; calibrant demo >&2; python3 -"
    visit = Path(__file__).with_name("visit.py").read_text()
    said = podman.run("run", "-i", "--network=none", IMAGE, "sh", "-ec", script, input=visit)
    user, *fetched = said.split()
    assert user == "10001" and "/static/plotly.min.js" in fetched


@pytest.fixture
def stack(podman, toy, tmp_path):
    for tag, text in STAND_INS.items():
        podman.derive(tag, text)
    stack = Stack(podman, tmp_path / "stack", toy.folder)
    toy.folder.chmod(0o777)
    for_the_ledger = {"services": {"worker": {"volumes": [f"{toy.folder}:/toy"]}}}
    (stack.folder / "docker-compose.override.yml").write_text(json.dumps(for_the_ledger))
    stack.compose("up --detach")
    stack.token = stack.compose("exec -T api calibrant token create me --role admin").strip()
    wait_for(lambda: all(map(stack.is_healthy, ("api", "scheduler", "worker"))))
    return stack


def in_mid_batch(stack, toy):
    toy.hold_before(8)
    toy.hook('env >"$here/environment"')
    campaign = toy.campaign(max_batches=2)
    campaign["model"] |= {"directory": "/models", "environment": {"TOY_FOLDER": "/toy"}}
    path = f"campaigns/{stack.api('campaigns', campaign)['id']}"
    wait_for(toy.held)
    return path


def assert_it_carries_on(stack, toy, path):
    wait_for(lambda: stack.api(path)["ended_at"])
    assert (stack.api(path)["state"], stack.api(path)["batches"]) == ("finished", 2)
    lost, retry = stack.api(f"{path}/runs")["items"][0]["batches"][0]["attempts"]
    assert (lost["state"], retry["state"]) == ("lost", "exited") and lost["host"] != retry["host"]
    assert len(toy.ledger()) == 2 * LENGTH  # so the checkpoint was still there


@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_model_that_dies_with_its_container_is_retried_in_another(stack, toy, ending):
    path = in_mid_batch(stack, toy)
    stack.compose(f"{ending} worker")
    stack.compose("rm --force worker")
    toy.release()
    stack.compose("up --detach --no-deps --scale worker=2 worker")
    assert_it_carries_on(stack, toy, path)
    assert PASSWORD not in (toy.folder / "environment").read_text()
    for worker in stack.containers("worker"):
        wait_for(lambda w=worker: "Z" not in stack.podman.run("top", w, "state"))


def test_the_manuals_backup_is_restored_into_new_volumes(stack, toy):
    path = in_mid_batch(stack, toy)
    stack.shell(documented("To back up:"))
    (toy.folder / "held").unlink()
    wait_for(toy.held)  # the model has lived through it
    stack.compose("down --volumes")
    toy.release()
    stack.shell(documented("To restore, into new volumes:"))
    wait_for(lambda: stack.is_healthy("api"))
    assert_it_carries_on(stack, toy, path)


def test_each_health_check_fails_when_its_part_does(stack):
    stack.compose("exec -T scheduler sh -c 'kill -STOP $(cat /proc/1/task/1/children)'")
    wait_for(lambda: not stack.is_healthy("scheduler") and not stack.is_healthy("api"))
    assert stack.is_healthy("worker")
    stack.compose("exec -T worker sh -c 'kill -STOP $(cat /proc/1/task/1/children)'")
    wait_for(lambda: not stack.is_healthy("worker"))

"""Models in a site's image, under real engines. The image is a few of this machine's programs."""

import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import psutil
import pytest

from calibrant.service.campaigns import lifecycle
from calibrant.service.queries import reads
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from tests.deploy.checkout import run
from tests.deploy.system.podman import Podman
from tests.support.clusters import program
from tests.support.harness import LENGTH
from tests.support.servers import require_root, wait_for

_IMAGE = "localhost/toy"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    require_root("A private engine")
    root = tmp_path_factory.mktemp("image")
    for name in ("bin", "etc", "tmp"):
        (root / name).mkdir()
    for name in ("sh", "grep", "sleep", "awk", "cat", "touch", "setsid", "false"):
        shutil.copy(program(name), root / "bin" / name)
        for library in re.findall(r"/(\S+) \(", run("ldd", program(name))):
            (root / library).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(f"/{library}", root / library)
    (root / "etc/release").write_text("the image\n")
    return root


@pytest.fixture(scope="module")
def service(root):
    for name in ("podman", "runc"):
        program(name)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        engine = Podman(Path(folder))
        engine.start()
        try:
            run("tar", "-C", root, "-cf", archive := engine.folder / "image.tar", ".")
            changes = "--change=ENV PATH=/bin", '--change=ENTRYPOINT ["/bin/false"]'
            engine.run("import", *changes, archive, _IMAGE)
            yield engine
        finally:
            engine.stop()


@pytest.fixture(scope="module")
def sif(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("apptainer")
    own = {f"APPTAINER_{name}": str(folder) for name in ("CONFIGDIR", "CACHEDIR")}
    run(program("apptainer"), "build", folder / "toy.sif", root, env=os.environ | own)
    return folder / "toy.sif", own


@pytest.fixture(params=["apptainer", "podman", "docker"])
def keys(request, tmp_path):
    """Of a site. Its set-up keeps the engine's client to the private engine."""
    engine = request.param
    path = f"{Path(program(engine)).parent}:/usr/sbin:/usr/bin"
    if engine == "apptainer":
        image, variables = request.getfixturevalue("sif")
        # Or it would mount /tmp, and with it all of the test's files. Users run it in a namespace.
        container = {"image": str(image), "options": ["--contain", "--userns"]}
    else:
        service = request.getfixturevalue("service")
        names = "CONTAINERS_CONF", "CONTAINERS_STORAGE_CONF", "DOCKER_HOST"
        variables = {name: service.environment[name] for name in names}
        if engine == "docker":
            variables["DOCKER_CONFIG"] = str(tmp_path / "docker")
        container = {"image": _IMAGE, "options": ["--pull=never", "--network=none"]}
    setup = [f"export {name}={value}" for name, value in (variables | {"PATH": path}).items()]
    yield {"container": container | {"engine": engine}, "setup": setup, "shell": ["sh"]}
    if engine != "apptainer":
        try:
            wait_for(lambda: not service.run("ps", "--all", "--quiet").strip())
        finally:
            service.remove_containers()


@pytest.fixture(params=["worker", "slurm over ssh", "grid_engine"])
def site(request, harness, toy, keys):
    if request.param == "grid_engine":
        request.getfixturevalue("grid_engine")
        keys["grid_engine"] = {}
    elif request.param != "worker":
        request.getfixturevalue("slurm")
        keys |= {"slurm": {}} | request.getfixturevalue("over_ssh")
        keys["container"]["mounts"] = [str(toy.folder)]  # for its ledger
    return harness.add_site(**keys)


def processes_in(folder):
    """By their folder, since a container has process ids of its own."""
    every = psutil.process_iter(["cwd"])
    return [each for each in every if f"{folder}/run-" in (each.info["cwd"] or "")]


def test_a_run_and_its_warm_start_see_the_image_and_their_inputs(
    harness, toy, keys, site, tmp_path, monkeypatch
):
    monkeypatch.setattr("calibrant.engine.constants.COLD_WORTH", 0)
    # Podman's service, unlike Podman, cannot take a comma or a quote from Docker's client.
    name = "far apart" if keys["container"]["engine"] == "docker" else 'far, "apart"'
    (linked := tmp_path / name).write_text("linked\n")
    (tmp_path / "unnamed").touch()
    toy.hook(f'cat /etc/release far*; echo "$NOTE"; [ ! -e {tmp_path}/unnamed ] || echo seen')
    campaign = toy.campaign(max_batches=2)
    campaign["model"] |= {"warm_start": True, "link_in": str(linked)}
    campaign["model"]["environment"]["NOTE"] = "a, $b `c`"
    campaign_id = harness.create(campaign, site)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows() and len(toy.ledger()) == 2 * LENGTH
    assert harness.runs(campaign_id)[1].parent_number == 1
    (logs,) = reads.logs(harness.service, harness.batches(campaign_id)[1].id)
    assert logs.stdout.splitlines() == ["the image", "linked", "a, $b `c`"]
    assert not harness.messages_of(campaign_id, "warning")


@pytest.fixture
def stubborn(harness, toy, site):
    toy.hook("trap '' TERM; (setsid sleep 600 &)")
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign(max_batches=1), site)
    harness.until(toy.held)
    assert len(processes_in(campaign_id)) >= 2
    return campaign_id


def test_cancel_ends_the_containers_processes(harness, stubborn):
    lifecycle.cancel(harness.service, stubborn)
    harness.until(lambda: harness.attempts(stubborn)[0].state == "cancelled")
    wait_for(lambda: not processes_in(stubborn))


@pytest.mark.parametrize("keys", ["podman", "docker"], indirect=True)
@pytest.mark.parametrize("site", ["worker"], indirect=True)
def test_a_container_ends_itself_when_its_job_is_killed_outright(harness, toy, stubborn):
    (script,) = harness.service.home.rglob("model.sh")
    every = psutil.process_iter(["cmdline"])
    outside = next(each for each in every if str(script) in (each.info["cmdline"] or ()))
    os.killpg(os.getpgid(outside.pid), signal.SIGKILL)
    wait_for(lambda: not processes_in(stubborn))  # with no poll
    toy.release()
    assert harness.finish(stubborn).state == "finished"
    assert len(toy.ledger()) == LENGTH


@pytest.mark.parametrize("keys", ["podman", "docker"], indirect=True)
@pytest.mark.parametrize("site", ["worker"], indirect=True)
def test_a_container_that_its_engine_kills_is_tried_again(harness, toy, service, stubborn):
    service.run("kill", "--all")
    assert "was killed" in harness.until(lambda: harness.messages_of(stubborn, "batch_lost"))[0]
    toy.release()
    assert (harness.finish(stubborn).state, len(toy.ledger())) == ("finished", LENGTH)


@pytest.mark.parametrize("waits", [True, False])
def test_a_solver_in_the_background_is_waited_for_or_named(harness, toy, keys, waits):
    toy.hook('[ -n "$AGAIN" ] || { (sleep 2; AGAIN=1 sh "$0" "$@") & exit; }')
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["wait_for_background"] = waits
    result = harness.finish(harness.create(campaign, harness.add_site(**keys)))
    assert result.state == "finished" if waits else "wait_for_background" in result.error


def test_a_models_failure_is_its_own_and_a_mount_may_be_read_only(harness, toy, keys, tmp_path):
    (tmp_path / "data").mkdir()
    keys["container"]["mounts"] = [f"{tmp_path}/data:/data:ro"]
    toy.hook("touch /data/new || exit 3")
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**keys))
    assert "Read-only file system" in harness.finish(campaign_id).error
    assert [(a.state, a.exit_code) for a in harness.attempts(campaign_id)] == [("exited", 3)]


def test_the_check_runs_in_the_image_and_names_one_that_is_missing(harness, keys):
    assert "FAILED" not in dict(check_site(harness.service, "site", SiteSpec.parse(keys), 60))
    keys["container"]["image"] += "-missing"
    mark, words = list(check_site(harness.service, "site", SiteSpec.parse(keys), 60))[-1]
    assert mark == "FAILED" and "container did not start" in words and "-missing" in words

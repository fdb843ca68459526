"""A site's image, with a stand-in for the engine. tests/deploy/system runs the real ones."""

import os
import signal

import psutil
import pytest

from calibrant.errors import InvalidInput
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from tests.support.harness import has_ended
from tests.support.servers import wait_for

# Like a daemon's, its container is in another session, and has only the client's input.
ENGINE = """#!/bin/sh
printf '%s\\n' "$@" >"$0.arguments"
case "$*" in *missing*) echo no such image >&2; exit 125 ;; esac
for script; do :; done
mkfifo input; exec 3<&0
cat <&3 >input 2>/dev/null &
env -i PATH="$PATH" setsid -w /bin/sh "$script" <input
kill $! 2>/dev/null || :
"""
DOCKER = {"engine": "docker", "image": "lab/model:2"}


@pytest.fixture
def engine(tmp_path, monkeypatch):
    (folder := tmp_path / "bin").mkdir()
    for name in ("docker", "apptainer"):
        (folder / name).write_text(ENGINE)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    return folder


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"engine": "rkt"}, "container.engine.*apptainer"),
        ({"image": "--privileged"}, "container.image"),
        ({"image": "model.sif"}, "name that docker knows"),
        ({"engine": "apptainer", "image": "model.sif"}, "full path"),
        ({"mounts": ["data:/data"]}, "container.mounts.*full paths"),
        ({"mounts": ["/data", "/other:/data:ro"]}, "two folders are mounted at /data"),
        ({"options": ["--gpus", "all"]}, "one word"),
        ({"options": ["--detach"]}, "cannot track"),
        ({"options": ["-it"]}, "cannot track"),
    ],
)
def test_a_fault_in_the_table_is_named(keys, words):
    with pytest.raises(InvalidInput, match=words):
        SiteSpec.parse({"container": DOCKER | keys})


def test_kubernetes_has_an_image_of_its_own():
    with pytest.raises(InvalidInput, match=r"kubernetes\.image"):
        SiteSpec.parse({"container": DOCKER, "kubernetes": {"image": "lab/model:2"}})


@pytest.mark.parametrize("keys", [DOCKER, {"engine": "apptainer", "image": "/model.sif"}], ids=str)
def test_the_engine_gets_the_runs_files_and_the_sites_words(harness, toy, engine, tmp_path, keys):
    (data := tmp_path / "a,b").touch()
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["link_in"] = str(data)
    site = harness.add_site(container=keys | {"mounts": ["/ref:/in:ro"], "options": ["--own"]})
    campaign_id = harness.create(campaign, site)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()
    given = (engine / f"{keys['engine']}.arguments").read_text().splitlines()
    folder = harness.service.campaign_folder(campaign_id)
    assert {word.removeprefix("--mount=type=bind,") for word in given if "bind" in word} == {
        "source=/ref,destination=/in,ro",
        f'"source={data}","destination={data}"',
        *(f"source={path},destination={path}" for path in (folder, toy.folder)),
    }
    assert given[given.index("--own") + 1] == keys["image"]


def test_the_exit_code_is_the_models_whatever_the_client_gives(harness, toy, engine):
    toy.hook("exit 3")
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(container=DOCKER))
    assert "exit code 3" in harness.finish(campaign_id).error


def test_a_container_ends_itself_when_its_job_is_killed_outright(harness, toy, engine):
    toy.hold_before(2)
    harness.create(toy.campaign(), harness.add_site(container=DOCKER))
    model = psutil.Process(harness.until(toy.held))
    outside = next(each for each in model.parents() if each.cmdline()[-1].endswith("model.sh"))
    os.killpg(os.getpgid(outside.pid), signal.SIGKILL)
    wait_for(lambda: has_ended(model.pid))


def test_the_check_blames_the_site_for_an_image_that_does_not_start(harness, engine):
    site = SiteSpec.parse({"container": DOCKER | {"image": "missing"}})
    mark, words = list(check_site(harness.service, "site", site, 60))[-1]
    assert mark == "FAILED" and "container did not start" in words and "no such image" in words

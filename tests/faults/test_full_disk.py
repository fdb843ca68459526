"""A disk that others fill for a while, and that has room again when the service next looks."""

import subprocess

import pytest

from calibrant.service.campaigns import lifecycle
from tests.support.harness import LENGTH
from tests.support.servers import require_root, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def filler(harness):
    require_root("A small file system")
    (disk := harness.service.home / "campaigns").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk], check=True)
    yield disk / "filler"
    subprocess.run(["umount", "--lazy", disk], check=True)


def filling(filler):
    return f'cat /dev/zero >>"{filler}" 2>/dev/null'


def run_unwatched(harness):
    """The first batch's job, to its end, with no poll."""
    job, launcher = harness.begin_attempt()
    launcher.start(job)
    wait_for(lambda: not launcher.scheduler.list_jobs([job]))


def test_a_model_that_ends_well_on_a_full_disk_is_not_run_again(harness, toy, filler):
    toy.hook(f"trap '{filling(filler)}; exit 0' EXIT")
    campaign_id = harness.create(toy.campaign("restart", "counter", max_batches=1))
    run_unwatched(harness)
    filler.unlink()
    toy.hook("")
    assert harness.finish(campaign_id).state == "finished"
    assert (len(toy.ledger()), harness.rows(campaign_id)) == (LENGTH, toy.rows())


def test_a_model_that_fails_on_a_full_disk_is_not_blamed(harness, toy, filler):
    toy.hook(f"{filling(filler)}; exit 1")
    campaign_id = harness.create(toy.campaign(max_batches=1))
    run_unwatched(harness)
    filler.unlink()
    assert "ran out of disk space" in harness.finish(campaign_id).error
    toy.hook("")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"


def test_a_job_that_starts_on_a_full_disk_says_so(harness, toy, filler):
    campaign_id = harness.create(toy.campaign(max_batches=1))
    job, launcher = harness.begin_attempt()
    submit = launcher.scheduler.submit
    launcher.scheduler.submit = lambda job: (
        subprocess.run(["sh", "-c", filling(filler)]),
        submit(job),
    )
    launcher.start(job)
    wait_for(lambda: not launcher.scheduler.list_jobs([job]))
    filler.unlink()
    result = harness.finish(campaign_id)
    assert result.state == "failed" and "ran out of disk space" in result.error
    assert toy.ledger() == []

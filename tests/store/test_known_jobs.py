"""What a worker remembers of its jobs from one poll to the next."""

from calibrant.service.admin import sites
from calibrant.service.batches import completion, polls
from calibrant.service.campaigns import edits
from calibrant.service.context import Task
from calibrant.service.periodic.locks import take_turn
from calibrant.spec.site import SiteSpec
from calibrant_workers.tasks import poll


def test_a_job_is_built_again_only_after_an_edit_to_its_campaign_or_its_site(any_harness, toy):
    def job():
        any_harness.end_pauses()
        with take_turn(any_harness.service, Task.POLL, site) as turn:
            return polls.live_jobs(any_harness.service, turn, submitted=True)[0].job

    toy.hold_before(3)
    campaign_id = any_harness.create(toy.campaign(), site := any_harness.add_site())
    any_harness.until(toy.held)
    assert job() is job()
    edits.set_budget(any_harness.service, campaign_id, {"batch_time_limit": 5000})
    assert job().spec.search.batch_time_limit == 5000
    sites.put_site(any_harness.service, site, SiteSpec.parse({"capacity": 7}))
    assert job().site.capacity == 7


def test_jobs_with_nothing_new_do_not_keep_a_short_poll_from_the_others(harness, toy, monkeypatch):
    toy.hold_before(3)
    campaign_id = harness.create(toy.campaign(parallel=3))
    harness.until(lambda: [b.iterations_done for b in harness.batches(campaign_id)] == [2] * 3)
    looked_at = []
    monkeypatch.setattr(poll, "_READING_SHARE", -1)  # so each poll has time for one
    monkeypatch.setattr(
        completion, "record_progress", lambda _, job, __: looked_at.append(job.name)
    )
    for _ in range(3):
        harness.poll()
    assert len(set(looked_at)) == 3

"""A campaign of one batch on a site, whose model waits until the test lets it go on."""

from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from tests.support.harness import LENGTH


def start_held(harness, toy, **site):
    """Its job is running, and waits before its eighth iteration."""
    toy.hook("trap 'exit 1' TERM")  # many models do
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**site))
    harness.until(lambda: len(harness.rows(campaign_id)) == 7 and toy.held())
    return campaign_id


def job_of(harness, campaign_id):
    return harness.attempts(campaign_id)[-1].job_id


def cause_of_loss(harness, campaign_id):
    return harness.until(lambda: harness.messages_of(campaign_id, "batch_lost"))[0]


def waits_for(harness, campaign_id, words):
    return harness.until(lambda: words in (harness.result(campaign_id).waiting_for or ""))


def assert_lands_once(harness, toy, campaign_id, states):
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert [attempt.state for attempt in harness.attempts(campaign_id)] == states
    assert (harness.rows(campaign_id), len(toy.ledger())) == (toy.rows(), LENGTH)


def failure_of_check(harness, **site):
    return dict(check_site(harness.service, "site", SiteSpec.parse(site), 60)).get("FAILED")

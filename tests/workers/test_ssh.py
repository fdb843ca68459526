import shutil
from pathlib import Path

import pytest

from calibrant.errors import Conflict
from calibrant.service.admin import sites
from calibrant.service.campaigns import lifecycle
from calibrant.spec.site import SiteSpec
from calibrant_workers.site_check import check_site
from tests.support.harness import LENGTH, extending
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("known_key", "checking"), [("", "no"), ("user", "no"), ("user", "accept-new")]
)
def test_an_unknown_or_changed_host_key_is_refused(harness, sshd, over_ssh, known_key, checking):
    site = SiteSpec.parse(over_ssh | {"ssh_options": sshd.client_options(known_key, checking)})
    ((mark, words),) = check_site(harness.service, "site", site, 60)
    assert mark == "FAILED" and "Host key verification failed" in words


@pytest.mark.parametrize(
    ("continuation", "style", "output"),
    [
        ("resume", "checkpoint overwrite", "out.csv"),
        ("restart", "", "out.csv"),
        ("restart", "", "a [b]/s_*.json"),
    ],
)
def test_a_run_is_continued_on_the_host(harness, toy, over_ssh, continuation, style, output):
    campaign = toy.campaign(continuation, style, max_batches=4)
    campaign["parameters"] = {"x": {"values": [3, 3.00001]}, "y": {"values": [1, 1.00001]}}
    campaign["search"] |= {"confidence": 1 - 1e-12}
    campaign = extending(campaign)
    campaign["model"]["output"] = output
    if "*" in output:
        toy.hook(
            'mkdir -p "a [b]"; [ -z "$(ls "a [b]")" ] || exit 9; for n in $(seq '
            '"$CALIBRANT_LAST_ITERATION"); '
            'do echo "{\\"up\\": $((16 + n % 2)), \\"down\\": 4}" >"a [b]/s_$n.json"; done; exit'
        )
    campaign_id = harness.create(campaign, harness.add_site(**over_ssh))
    run = harness.until(
        lambda: next((r for r in harness.runs(campaign_id) if r.iterations > LENGTH), None)
    )
    rows = harness.rows(campaign_id, run.number)
    if "*" in output:
        assert [row["up"] for row in rows.values()] == [17, 16] * LENGTH
    else:
        assert rows == toy.rows(run.parameters, 2 * LENGTH)
    assert not list(harness.service.home.rglob("checkpoint"))


def test_while_the_host_is_away_the_campaign_says_so_and_loses_nothing(
    harness, toy, sshd, over_ssh
):
    harness.set(grace_seconds=0)
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=2), site := harness.add_site(**over_ssh))
    harness.until(lambda: len(harness.rows(campaign_id)) == 7)
    with pytest.raises(Conflict, match="batches running"):
        harness.add_site(**over_ssh | {"host": "another"})
    sshd.stop()
    waiting = harness.until(lambda: harness.result(campaign_id).waiting_for)
    assert "Site site, unreachable since 20" in waiting and "ssh node" in waiting
    toy.release()
    wait_for(lambda: len(toy.ledger()) == LENGTH)
    sshd.start()
    assert harness.finish(campaign_id).batches == 2
    assert len(toy.ledger()) == 2 * LENGTH and sites.site(harness.service, site).trouble is None
    assert [
        len(harness.messages_of(campaign_id, f"site_{how}reachable")) for how in ("un", "")
    ] == [
        1,
        1,
    ]


def test_output_that_cannot_be_fetched_is_not_held_against_the_model(harness, toy, over_ssh):
    toy.hook("seq 12 | sed 's/$/,4/; 1i up,down' >real; ln -s late out.csv; ln -s late .; exit")
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**over_ssh))
    result = harness.finish(campaign_id)
    assert "rsync from node" in result.error and result.batches == 0
    (real := next(Path(over_ssh["folder"]).rglob("real"))).rename(real.with_name("late"))
    lifecycle.resume(harness.service, campaign_id)
    assert (harness.finish(campaign_id).state, len(harness.attempts(campaign_id))) == (
        "finished",
        1,
    )


def test_a_host_that_comes_back_empty_has_its_run_begun_again(harness, toy, over_ssh):
    campaign_id = harness.create(extending(toy.campaign()), harness.add_site(**over_ssh))
    toy.hold_before(LENGTH + 3)
    harness.until(toy.held)
    toy.lose_node()
    shutil.rmtree(over_ssh["folder"])
    harness.set(grace_seconds=0)
    toy.release()
    harness.until(
        lambda: [
            b for b in harness.batches(campaign_id) if b.state == "landed" and b.first_iteration > 1
        ]
    )
    run = next(run for run in harness.runs(campaign_id) if run.iterations > LENGTH)
    assert harness.rows(campaign_id, run.number) == toy.rows(run.parameters, 2 * LENGTH)
    assert any("starts again" in warning for warning in harness.messages_of(campaign_id, "warning"))

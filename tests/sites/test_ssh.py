import shutil
from pathlib import Path

import pytest

from calibrant.campaigns import lifecycle
from calibrant.campaigns.registry import sites
from calibrant.errors import Conflict
from calibrant.spec.site import SiteSpec
from calibrant_workers.launchers.checkup import examine
from tests.campaigns.test_life_of_a_batch import extending
from tests.harness import LENGTH
from tests.servers import wait_for


@pytest.mark.parametrize(
    ("known_key", "checking"), [("", "no"), ("user", "no"), ("user", "accept-new")]
)
def test_an_unknown_or_changed_host_key_is_refused(bench, sshd, over_ssh, known_key, checking):
    site = SiteSpec.parse(over_ssh | {"ssh_options": sshd.client_options(known_key, checking)})
    ((mark, words),) = examine(bench.service, "site", site, 60)
    assert mark == "FAILED" and "Host key verification failed" in words


@pytest.mark.parametrize(
    ("continuation", "style", "output"),
    [
        ("resume", "checkpoint overwrite", "out.csv"),
        ("restart", "", "out.csv"),
        ("restart", "", "a [b]/s_*.json"),
    ],
)
def test_a_run_is_continued_on_the_host(bench, toy, over_ssh, continuation, style, output):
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
    campaign_id = bench.create(campaign, bench.add_site(**over_ssh))
    run = bench.until(
        lambda: next((r for r in bench.runs(campaign_id) if r.iterations > LENGTH), None)
    )
    rows = bench.rows(campaign_id, run.number)
    if "*" in output:
        assert [row["up"] for row in rows.values()] == [17, 16] * LENGTH
    else:
        assert rows == toy.rows(run.parameters, 2 * LENGTH)
    assert not list(bench.service.home.rglob("checkpoint"))


def test_while_the_host_is_away_the_campaign_says_so_and_loses_nothing(bench, toy, sshd, over_ssh):
    bench.set(grace_seconds=0)
    toy.hold_before(8)
    campaign_id = bench.create(toy.campaign(max_batches=2), site := bench.add_site(**over_ssh))
    bench.until(lambda: len(bench.rows(campaign_id)) == 7)
    with pytest.raises(Conflict, match="batches running"):
        bench.add_site(**over_ssh | {"host": "another"})
    sshd.stop()
    waiting = bench.until(lambda: bench.result(campaign_id).waiting_for)
    assert "Site site, unreachable since 20" in waiting and "ssh node" in waiting
    toy.release()
    wait_for(lambda: len(toy.ledger()) == LENGTH)
    sshd.start()
    assert bench.finish(campaign_id).batches == 2
    assert len(toy.ledger()) == 2 * LENGTH and sites.site(bench.service, site).trouble is None
    assert [len(bench.messages_of(campaign_id, f"site_{how}reachable")) for how in ("un", "")] == [
        1,
        1,
    ]


def test_output_that_cannot_be_fetched_is_not_held_against_the_model(bench, toy, over_ssh):
    toy.hook("seq 12 | sed 's/$/,4/; 1i up,down' >real; ln -s late out.csv; exit")
    campaign_id = bench.create(toy.campaign(max_batches=1), bench.add_site(**over_ssh))
    result = bench.finish(campaign_id)
    assert "rsync from node" in result.error and result.batches == 0
    (real := next(Path(over_ssh["folder"]).rglob("real"))).rename(real.with_name("late"))
    lifecycle.resume(bench.service, campaign_id)
    assert (bench.finish(campaign_id).state, len(bench.attempts(campaign_id))) == ("finished", 1)


def test_a_host_that_comes_back_empty_has_its_run_begun_again(bench, toy, over_ssh):
    campaign_id = bench.create(extending(toy.campaign()), bench.add_site(**over_ssh))
    toy.hold_before(LENGTH + 3)
    bench.until(toy.held)
    toy.lose_node()
    shutil.rmtree(over_ssh["folder"])
    bench.set(grace_seconds=0)
    toy.release()
    bench.until(
        lambda: [
            b for b in bench.batches(campaign_id) if b.state == "landed" and b.first_iteration > 1
        ]
    )
    run = next(run for run in bench.runs(campaign_id) if run.iterations > LENGTH)
    assert bench.rows(campaign_id, run.number) == toy.rows(run.parameters, 2 * LENGTH)
    assert any("starts again" in warning for warning in bench.messages_of(campaign_id, "warning"))

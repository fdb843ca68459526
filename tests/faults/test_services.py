"""Faults of Calibrant's own processes, Postgres and Redis, with all of them real."""

import json
import time

import psutil
import psycopg
import pytest
from redis import Redis

from tests.support.cli import ForkedCommands
from tests.support.clusters import program
from tests.support.harness import LENGTH, has_ended
from tests.support.servers import require_root, wait_for

pytestmark = pytest.mark.slow

# Timeouts scaled down. The broker's visibility timeout is the first of these.
QUICK = {"silence_seconds": 1, "grace_seconds": 1, "retry_seconds": 0.05, "log_format": "json"}


@pytest.fixture
def calibrant(tmp_path, postgres, redis):
    with ForkedCommands(
        tmp_path, database_url=postgres.new_database(), broker_url=redis.url, **QUICK
    ) as commands:
        yield commands


def finished(client, campaign_id):
    return wait_for(lambda: (result := client.campaign(campaign_id)).ended_at and result)


def stop(process):
    process.terminate()
    lines = [json.loads(line) for line in process.communicate()[1].splitlines()]
    assert process.returncode == 0
    return lines


def test_a_long_batch_outlives_every_timeout_and_the_worker_that_launched_it(calibrant, toy):
    first, scheduler = calibrant.start("worker"), calibrant.start("scheduler")
    with calibrant.serve() as client:
        toy.hold_before(13)
        campaign_id = client.submit(toy.campaign(batch_iterations=25, max_batches=1)).id
        wait_for(lambda: len(toy.ledger()) == 12)
        deciders = psutil.Process(first.pid).children()
        first.kill()
        wait_for(lambda: "none is taking" in (client.campaign(campaign_id).waiting_for or ""))
        assert deciders and wait_for(lambda: all(has_ended(each.pid) for each in deciders))
        second = calibrant.start("worker")
        wait_for(lambda: client.campaign(campaign_id).waiting_for is None)
        outlasted = time.monotonic() + 3
        wait_for(lambda: time.monotonic() > outlasted)
        toy.release()
        assert finished(client, campaign_id).state == "finished"
        (batch,) = next(client.runs(campaign_id)).batches
    assert (len(batch.attempts), len(toy.ledger())) == (1, 25)
    (landed,) = (line for line in stop(second) if line.get("kind") == "batch_landed")
    assert (landed["campaign_id"], landed["batch_id"]) == (campaign_id, batch.id)
    stop(scheduler)


def test_a_model_that_dies_with_its_container_is_retried_by_a_worker_in_another(calibrant, toy):
    require_root("A process namespace")
    container = [program("unshare"), "--pid", "--mount-proc", "--fork", "--kill-child"]
    first, _ = calibrant.start("worker", inside=container), calibrant.start("scheduler")
    with calibrant.serve() as client:
        toy.hold_before(8)
        campaign_id = client.submit(toy.campaign(max_batches=1)).id
        wait_for(toy.held)
        inside = psutil.Process(first.pid).children(recursive=True)
        first.kill()
        wait_for(lambda: all(has_ended(process.pid) for process in inside))
        toy.release()
        calibrant.start("worker", inside=container)
        assert finished(client, campaign_id).state == "finished"
        (batch,) = next(client.runs(campaign_id)).batches
    assert [attempt.state for attempt in batch.attempts] == ["lost", "exited"]
    assert len(toy.ledger()) == LENGTH


def test_each_of_two_homes_polls_and_cancels_its_own_batches(calibrant, toy, tmp_path):
    calibrant.environment["CALIBRANT_SILENCE_SECONDS"] = "60"
    for name in ("a", "b"):
        calibrant.environment["CALIBRANT_HOME"] = str(tmp_path / name)
        calibrant.start("worker", "--deciders", int(name == "a"))
    calibrant.environment["CALIBRANT_HOME"] = str(tmp_path / "c")
    calibrant.start("scheduler")
    with calibrant.serve() as client, calibrant.http() as http:
        wait_for(lambda: len(http.get("/api/v1/workers").json()["items"]) == 2)
        toy.hold_before(3)
        campaign_id = client.submit(toy.campaign(parallel=8, max_batches=8)).id

        def batches():
            return [batch for run in client.runs(campaign_id) for batch in run.batches]

        wait_for(lambda: [batch.iterations_done for batch in batches()] == [2] * 8)
        client.cancel(campaign_id)
        wait_for(lambda: {batch.attempts[0].state for batch in batches()} == {"cancelled"})
    assert [len(list((tmp_path / name).glob("campaigns/*/run-*"))) for name in "abc"] == [4, 4, 0]


def test_a_campaign_is_the_same_whatever_happens_to_redis_and_postgres(
    calibrant, toy, postgres, redis, harness
):
    def drop_connections():
        with psycopg.connect(calibrant.environment["CALIBRANT_DATABASE_URL"]) as connection:
            others = "datname = current_database() AND pid <> pg_backend_pid()"
            connection.execute(
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}"
            )

    def restart_both():
        redis.kill()
        postgres.control("restart")
        redis.start()

    processes = [calibrant.start(name) for name in ("worker", "worker", "scheduler", "scheduler")]
    with calibrant.serve() as client:
        toy.hold_before(3)
        campaign_id = client.submit(toy.campaign()).id
        for step, fault in enumerate(
            [Redis.from_url(redis.url).flushall, drop_connections, restart_both], 1
        ):
            wait_for(lambda step=step: len(toy.ledger()) == 3 * step - 1)
            fault()
            toy.hold_before(3 * step + 3)
        toy.release()
        result = finished(client, campaign_id)
        decisions = list(client.decisions(campaign_id))
    assert not [
        line
        for process in processes
        for line in stop(process)
        if "calibrant" in line["logger"] and "exception" in line
    ]
    assert (len(toy.ledger()), len(set(toy.ledger())), len(decisions)) == (
        3 * LENGTH,
        3 * LENGTH,
        4,
    )
    assert result.best == harness.finish(harness.create(toy.campaign())).best


def test_a_long_decision_delays_no_poll_and_one_that_is_killed_is_made_again(calibrant, toy):
    worker, _ = calibrant.start("worker", "--deciders", 1), calibrant.start("scheduler")
    with calibrant.serve() as client:
        toy.hold_before(2)
        running = client.submit(toy.campaign(max_batches=1)).id
        wait_for(toy.held)
        # Unlike `children`, this skips a poll's shell that ends meanwhile.
        every = ((each, each.info) for each in psutil.process_iter(["ppid", "cmdline"]))
        (decider,) = (
            p for p, i in every if i["ppid"] == worker.pid and "-P" in (i["cmdline"] or ())
        )
        decider.suspend()
        stuck = [client.submit(toy.campaign(max_batches=1)).id for _ in range(20)]
        toy.release()
        wait_for(lambda: client.campaign(running).batches == 1)
        wait_for(lambda: client.campaign(stuck[0]).waiting_for == "The next decision.")
        for campaign_id in stuck[1:]:
            client.cancel(campaign_id)
        decider.kill()
        assert [finished(client, each).state for each in (running, stuck[0])] == ["finished"] * 2


def test_a_site_that_is_added_later_gets_its_queues_and_readiness_follows_each_part(
    calibrant, toy, redis, tmp_path
):
    with calibrant.serve() as client, calibrant.http() as http:
        assert http.get("/readyz").json()["detail"] == "No scheduler has run recently."
        calibrant.start("worker"), calibrant.start("scheduler")
        wait_for(
            lambda: (
                http.get("/readyz").status_code == 200
                and http.get("/api/v1/workers").json()["items"]
            )
        )
        assert http.put("/api/v1/sites/later", json={"capacity": 1}).status_code == 200
        campaign = toy.campaign(max_batches=1)
        campaign["model"]["site"] = "later"
        assert finished(client, client.submit(campaign).id).state == "finished"
        metrics = http.get("/metrics").text
        assert (
            'calibrant_batches{state="landed"} 1.0' in metrics
            and "calibrant_decision_seconds_count 2.0" in metrics
        )
        assert 'route="create_campaign",status="201"' in metrics
        redis.kill()
        assert "broker" in http.get("/readyz").json()["detail"]
        assert client.submit(campaign).state == "queued"  # the sweep will send it

"""`serve`, `worker` and `scheduler` as real processes, over real HTTP."""

import httpx2
import pytest

from tests.harness import LENGTH, Commands
from tests.servers import free_port, is_listening, wait_for


def serve(calibrant):
    port = free_port()
    calibrant.start("serve", "--port", port)
    token = calibrant.run("token", "create", "a test", "--role", "admin").stdout
    wait_for(lambda: is_listening(port))
    headers = {"Authorization": f"Bearer {token.removesuffix(chr(10))}"}
    return httpx2.Client(
        base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False, timeout=60
    )


def finished(client, path):
    return wait_for(
        lambda: (result := client.get(path).json()).get("state") == "finished" and result
    )


def test_with_no_settings_serve_runs_campaigns_itself(tmp_path, toy):
    with Commands(tmp_path) as calibrant, serve(calibrant) as client:
        path = client.post("/api/v1/campaigns", json=toy.campaign()).headers["Location"]
        assert finished(client, path)["batches"] == 3
        busy = calibrant.run("serve", "--port", client.base_url.port)
    assert busy.returncode == 1 and "--port" in busy.stderr


def test_on_postgres_and_redis_a_campaign_outlives_every_part(
    tmp_path, toy, postgres, redis, bench
):
    settings = {"database_url": postgres.new_database(), "broker_url": redis.url}
    with Commands(tmp_path, **settings) as calibrant, serve(calibrant) as client:
        worker = calibrant.start("worker")
        schedulers = [calibrant.start("scheduler") for _ in range(2)]
        toy.hold_before(8)
        path = client.post("/api/v1/campaigns", json=toy.campaign()).headers["Location"]
        wait_for(toy.held)
        worker.kill()
        redis.kill()
        postgres.control("restart")
        redis.start()
        workers = [calibrant.start("worker") for _ in range(2)]
        toy.release()
        result = finished(client, path)
        for process in (*schedulers, *workers):
            process.terminate()
            assert "Traceback" not in process.communicate()[1]
            assert process.returncode == 0
    assert len(toy.ledger()) == len(set(toy.ledger())) == 3 * LENGTH
    undisturbed = bench.finish(bench.create(toy.campaign()))
    assert result["best"]["misfit"] == pytest.approx(undisturbed.best.misfit, rel=1e-9)


def test_with_a_broker_set_run_leaves_the_batches_to_a_worker(tmp_path, toy, postgres, redis):
    settings = {"database_url": postgres.new_database(), "broker_url": redis.url}
    with Commands(tmp_path, **settings) as calibrant:
        calibrant.start("worker")
        done = calibrant.run("run", toy.file(toy.campaign()))
    assert done.returncode == 0 and "calibrant worker" in done.stderr
    assert len(toy.ledger()) == 3 * LENGTH

"""docker-compose.yml's own commands, settings and checks, as processes on real servers."""

import re
import subprocess
import time
from contextlib import ExitStack

import psycopg
import pytest
import yaml
from psycopg import sql

from calibrant.client import Client
from calibrant.errors import InvalidInput, Unavailable
from calibrant.service.admin import tokens
from calibrant.service.periodic import health
from calibrant.service.periodic.sweep import report_sweep
from calibrant.settings import Settings
from tests.deploy.checkout import PASSWORD, PATH, ROOT, attempt, run
from tests.faults.test_machines import on_another_host
from tests.support import servers
from tests.support.cli import Commands
from tests.support.harness import Harness
from tests.support.servers import free_port, is_listening, wait_for

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
REDIS_PASSWORD = PASSWORD[::-1]


def give_a_password(postgres):
    """As the Postgres image does with its settings."""
    user = SERVICES["postgres"]["environment"]["POSTGRES_USER"]
    rules = postgres.folder / "data/pg_hba.conf"
    rules.write_text(f"host all {user} 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
    with psycopg.connect(postgres.new_database(), autocommit=True) as connection:
        connection.execute(sql.SQL(f"CREATE USER {user} PASSWORD {{}}").format(PASSWORD))
        connection.execute(f"CREATE DATABASE {user} OWNER {user}")
        connection.execute("SELECT pg_reload_conf()")
    return f"postgresql://test@127.0.0.1:{postgres.port}/{user}"


def stop_impatiently(process):
    """Slurm and a script may each send SIGTERM, the second while the first is being handled."""
    for _ in range(20):
        process.terminate()
        time.sleep(0.001)
    return process.wait(90)


@pytest.fixture
def redis():
    """As Compose starts it and checks it."""
    service = SERVICES["redis"]
    with servers.redis(*map(with_password, service["command"][1:])) as server:
        *command, request = service["healthcheck"]["test"][1:]
        check = *command, "-p", server.port, request
        settings = {key: with_password(value) for key, value in service["environment"].items()}
        assert attempt(*check).returncode
        run(*check, env=settings | {"PATH": PATH})
        yield server


def with_password(text):
    return REDIS_PASSWORD if text.startswith("${REDIS_PASSWORD:?") else text


def test_the_services_run_a_campaign_and_keep_the_passwords_from_its_model(
    postgres, redis, toy, tmp_path
):
    port, database, processes = free_port(), give_a_password(postgres), []
    here = {
        "postgres:5432": f"127.0.0.1:{postgres.port}",
        "redis:6379": f"127.0.0.1:{redis.port}",
        "0.0.0.0": "127.0.0.1",
        "8000": str(port),
        r"\$\{\w+:-\}": "",
        r"\$\{POSTGRES_PASSWORD:\?.*\}": PASSWORD,
        r"\$\{REDIS_PASSWORD:\?.*\}": REDIS_PASSWORD,
    }

    def local(text):
        pattern = "|".join(f"({each})" for each in here)
        return re.sub(pattern, lambda found: list(here.values())[found.lastindex - 1], text)

    def call(how, name, words):
        settings = {key: local(value) for key, value in SERVICES[name]["environment"].items()}
        environment = Commands(tmp_path, home=tmp_path).environment | settings | {"PATH": PATH}
        return how(*map(local, words), env=environment)

    def check(name):
        test = SERVICES[name]["healthcheck"]["test"]
        return call(attempt, name, ["sh", "-c", test] if isinstance(test, str) else test[1:])

    def start(*command, env):
        processes.append(stack.enter_context(subprocess.Popen(command, env=env)))
        stack.callback(processes[-1].kill)

    call(run, "migrate", SERVICES["migrate"]["command"])
    toy.hook('env >"$here/environment"')
    with ExitStack() as stack:
        call(start, "api", SERVICES["api"]["command"])
        wait_for(lambda: is_listening(port))
        assert (unready := check("api")).returncode == 1 and "No scheduler" in unready.stdout
        with Harness(tmp_path, database) as harness:
            token = tokens.create_token(harness.service, "a test", "admin", None).token
            harness.stop()
        for name in ("scheduler", "worker"):
            call(start, name, SERVICES[name]["command"])
        with Client(f"http://127.0.0.1:{port}", token) as client:
            campaign = toy.campaign(max_batches=1, policy="paper")
            assert client.wait(client.submit(campaign).id).batches == 1
        assert [check(name).returncode for name in ("api", "scheduler", "worker")] == [0, 0, 0]
        assert [stop_impatiently(process) for process in processes] == [0, 0, 0]
    inherited = (toy.folder / "environment").read_text()
    assert PASSWORD not in inherited and REDIS_PASSWORD not in inherited


def test_a_check_is_not_satisfied_by_another_machines_worker_or_an_old_sweep(harness):
    health.require_worker_here(harness.service)
    with on_another_host(harness, harness.service.home):
        harness.stop()
        with pytest.raises(Unavailable, match="No worker"):
            health.require_worker_here(harness.service)
    health.require_scheduler(harness.service)
    harness.set(silence_seconds=0)
    report_sweep(harness.service, 0)
    with pytest.raises(Unavailable, match="No scheduler"):
        health.require_scheduler(harness.service)


@pytest.mark.parametrize(
    ("name", "url", "mark"),
    [
        ("DATABASE", "postgresql://me:top{}secret@127.0.0.1:1/name?application_name=a@b", "@"),
        *(("BROKER", "redis://:top{}secret@127.0.0.1:1/0", mark) for mark in "/#?["),
    ],
)
def test_a_password_that_would_break_its_url_is_refused_unseen(name, url, mark, monkeypatch):
    monkeypatch.setenv(f"CALIBRANT_{name}_URL", url.format(mark))
    with pytest.raises(InvalidInput, match=f"{name}_URL: Percent-encode") as refusal:
        Settings.from_environment()
    assert "secret" not in str(refusal.value)
    monkeypatch.setenv(f"CALIBRANT_{name}_URL", url.format(f"%{ord(mark):X}"))
    Settings.from_environment()

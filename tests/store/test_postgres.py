"""What only Postgres has: keepalives, limits on transactions, and poolers."""

from contextlib import ExitStack, contextmanager

import psycopg
import pytest
from sqlalchemy import text

from calibrant.errors import Outage, Unavailable
from calibrant.store.database import Database
from calibrant.store.upgrade import prepare
from tests.support.harness import Harness
from tests.support.servers import pgbouncer, wait_for

pytestmark = pytest.mark.slow

PATIENCE = ("keepalives_idle", "keepalives_interval", "keepalives_count", "user_timeout")
HOLDERS = (
    "FROM pg_locks JOIN pg_stat_activity USING (pid) "
    "WHERE locktype = 'advisory' AND datname = current_database()"
)


@contextmanager
def opened(url):
    database = Database(url)
    try:
        yield database
    finally:
        database.engine.dispose()


def patience(session):
    return [int(session.scalar(text(f"SHOW tcp_{name}"))) for name in PATIENCE]


def ask(url, query):
    with psycopg.connect(url, autocommit=True) as connection:
        answer = connection.execute(query)
        return answer.description and answer.fetchall()


def test_the_server_gives_up_on_every_connection_of_a_dead_host_in_a_minute(postgres):
    with opened(postgres.new_database()) as database:
        for _ in range(2):  # the second time, after a rollback
            with database.reading() as first, database.writing() as second:
                assert patience(first) == patience(second) == [30, 10, 3, 60_000]


def test_a_keepalive_in_the_url_is_kept(postgres):
    url = f"{postgres.new_database()}?options=-ctcp_keepalives_idle%3D77"
    with opened(url) as database, database.reading() as session:
        assert patience(session) == [77, 10, 3, 60_000]


def test_a_lock_outlasts_the_sites_limit_on_idle_transactions_and_holds_up_no_vacuum(postgres):
    url = postgres.new_database()
    alter = f"ALTER DATABASE {url.rpartition('/')[2]} SET"
    ask(url, f"{alter} idle_in_transaction_session_timeout = 1000")
    ask(url, f"{alter} default_transaction_isolation = 'repeatable read'")
    with opened(url) as database:
        for _ in range(8):  # the driver prepares a statement that it has seen five times
            with database.lock("a"):
                assert ask(url, f"SELECT backend_xmin {HOLDERS}") == [(None,)]
        with database.lock("a"), psycopg.connect(url) as idle:
            idle.execute("SELECT 1")
            alive = f"SELECT 1 FROM pg_stat_activity WHERE pid = {idle.info.backend_pid}"
            wait_for(lambda: not ask(url, alive))
            idle.close()
            with database.lock("a") as second:
                assert not second


def test_a_lock_is_freed_by_an_error_and_its_loss_is_an_outage(postgres):
    with opened(url := postgres.new_database()) as database:
        with pytest.raises(KeyError), database.lock("a"):
            raise KeyError
        assert ask(url, f"SELECT pid {HOLDERS}") == []
        with pytest.raises(Outage), database.lock("a"):
            ask(url, f"SELECT pg_terminate_backend(pid, 60000) {HOLDERS}")


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_a_lock_has_one_holder_through_a_pooler(postgres, mode):
    with pgbouncer(postgres, mode) as url, opened(url) as one, opened(url) as other:
        with one.lock("a", wait=True) as first, other.lock("a") as second:
            assert (first, second) == (True, False)
        with other.lock("a") as later:
            assert later


def test_nothing_is_left_in_a_session_that_a_pooler_shares(postgres):
    with pgbouncer(postgres, "transaction") as url, opened(url) as database, ExitStack() as stack:
        for _ in range(8):
            with database.writing() as session:
                session.execute(text("SELECT 1"))
        stranger = stack.enter_context(psycopg.connect(url))
        assert stranger.execute("SELECT * FROM pg_prepared_statements").fetchall() == []
        changed = "SELECT name FROM pg_settings WHERE name LIKE 'tcp%' AND source = 'session'"
        assert stranger.execute(changed).fetchall() == []


def test_a_campaign_runs_through_a_pooler_in_transaction_mode(postgres, toy, tmp_path):
    with pgbouncer(postgres, "transaction") as url, Harness(tmp_path / "home", url) as harness:
        campaign = harness.create(toy.campaign(max_batches=2, policy="paper"))
        result = harness.finish(campaign)
    assert (result.state, result.batches) == ("finished", 2)


def test_a_pooler_in_statement_mode_is_refused_at_the_start(postgres):
    with (
        pgbouncer(postgres, "statement") as url,
        opened(url) as database,
        pytest.raises(Unavailable, match="statement pooling"),
    ):
        prepare(database)


def test_a_connection_that_was_ended_a_moment_ago_is_replaced_unseen(postgres, monkeypatch):
    monkeypatch.setattr("calibrant.store.postgres._TRUSTED_SECONDS", 3600)
    with opened(url := postgres.new_database()) as database:
        for _ in range(2):
            with database.reading() as session:
                process_id = session.scalar(text("SELECT pg_backend_pid()"))
            assert ask(url, f"SELECT pg_terminate_backend({process_id}, 60000)") == [(True,)]

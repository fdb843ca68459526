from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from datetime import datetime

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.operations import Operations
from alembic.runtime.migration import MigrationContext
from sqlalchemy import MetaData, text
from sqlalchemy.exc import IntegrityError

from calibrant.errors import InvalidInput, Unavailable
from calibrant.spec.series import UNWRITTEN
from calibrant.store.base import now
from calibrant.store.cached_json import text_of
from calibrant.store.database import Database
from calibrant.store.queries import get_campaign, put_rows, stored_rows
from calibrant.store.tables import Attempt, Batch, Campaign, Run
from calibrant.store.upgrade import prepare, upgrade
from tests.support.servers import free_port


@pytest.fixture
def database(database_url):
    opened = Database(database_url)
    prepare(opened)
    with opened.writing() as session:
        session.add(Campaign(id="c", spec={"z": 1, "a": 2}))
        session.flush()
        session.add(Run(id="r", campaign_id="c", number=1, parameters={}, seed=1))
    yield opened
    opened.engine.dispose()


def batch(number, **fields):
    usual = {"first_iteration": 1, "last_iteration": 5, "cost": 1, "decision_number": 1}
    owner = {"id": f"b{number}", "campaign_id": "c", "run_id": "r", "reason": ""}
    return Batch(number=number, **usual | owner | fields)


def test_the_migrations_build_the_tables_that_the_code_expects(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Campaign.metadata) == []


def test_a_migration_may_replace_a_table_that_others_refer_to(database):
    with database.migrating() as connection:
        operations = Operations(MigrationContext.configure(connection))
        with operations.batch_alter_table("campaigns") as table:
            table.alter_column("revision", nullable=True)
    with database.reading() as session:
        assert get_campaign(session, session.get(Run, "r").campaign_id).revision == 1
    with pytest.raises(IntegrityError), database.writing() as session:
        session.add(batch(1, run_id="nobody"))


def test_a_migration_that_would_orphan_a_row_changes_nothing(database):
    refusal = Unavailable if database.is_sqlite else IntegrityError
    with pytest.raises(refusal, match="runs"), database.migrating() as connection:
        connection.execute(text("DELETE FROM campaigns"))
    with database.reading() as session:
        assert get_campaign(session, "c").spec


def test_json_keeps_its_order(database):
    with database.reading() as session:
        assert list(get_campaign(session, "c").spec) == ["z", "a"]


@pytest.mark.parametrize(
    "extra",
    [
        lambda: batch(2),
        lambda: batch(2, state="sleeping"),
        lambda: batch(2, state="landed", first_iteration=9),
        lambda: batch(2, state="landed", run_id="nobody"),
        lambda: Attempt(batch_id="b1", number=2, host="h", campaign_id="c"),
    ],
    ids=["two in flight", "unknown state", "backwards", "no run", "two live attempts"],
)
def test_constraints_hold_the_invariants(database, extra):
    with database.writing() as session:
        session.add_all([batch(0, state="landed"), first := batch(1)])
        session.add(Attempt(batch=first, number=1, host="h", campaign_id="c"))
    with pytest.raises(IntegrityError), database.writing() as session:
        session.add(extra())


def test_eight_writers_and_a_reader_lose_no_update(database):
    def work(worker):
        for _ in range(20):
            with database.writing() if worker else database.reading() as session:
                campaign = get_campaign(session, "c", lock=bool(worker))
                campaign.decided_revision += bool(worker)

    with ThreadPoolExecutor(9) as pool:
        list(pool.map(work, range(9)))
    with database.reading() as session:
        assert get_campaign(session, "c").decided_revision == 160


def test_rows_are_stored_exactly_and_replaced_by_their_number(database):
    odd = np.array([0.1 + 0.2, 5e-324, -1.7e308, np.nan])
    with database.writing() as session:
        session.add(attempt := Attempt(id="a", batch=batch(1), number=1, host="h", campaign_id="c"))
        put_rows(session, attempt, {1: np.ones(4), 2: np.zeros(4)})
        put_rows(session, attempt, {2: odd})
        np.testing.assert_equal(stored_rows(session, "r", 1, 5), {1: np.ones(4), 2: odd})


def test_a_lock_has_one_holder_at_a_time(database):
    with database.lock("a") as first, database.lock("a") as second, database.lock("b") as other:
        assert (first, second, other) == (True, False, True)
    with database.lock("a") as again:
        assert again


def test_a_schema_from_a_later_release_is_refused(database):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Unavailable, match="Upgrade Calibrant"):
        prepare(database)


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    path = tmp_path / "state.db"
    path.write_text("precious notes\n" * 100)
    with pytest.raises(Unavailable, match=r"state.db cannot be used: file is not a database"):
        prepare(Database(f"sqlite:///{path}"))
    assert path.read_text() == "precious notes\n" * 100


def test_an_outage_is_explained_without_the_password():
    with pytest.raises(Unavailable, match="cannot be used") as raised:
        prepare(Database(f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db"))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("url", ["nonsense", "mysql://127.0.0.1/db", "sqlite://"])
def test_another_kind_of_database_is_refused(url):
    with pytest.raises(InvalidInput, match="CALIBRANT_DATABASE_URL"):
        Database(url)


def test_what_schema_0001_kept_as_json_is_moved_whole(database_url):
    database = Database(database_url)
    upgrade(database, "0001")
    cursors = [{"run_again_if_short": True}, {"run_again_if_short": False}, {"mark": [1, 2]}, None]
    rows = [{"z": 0.1 + 0.2, "a": -1.7e308}, {"a": 5e-324, "z": None}, {"a": 1}]
    with database.migrating() as connection:
        tables = MetaData()
        tables.reflect(connection)

        def insert(name, **given):
            blanks = {str: "", int: 1, float: 0, bool: False, object: {}, datetime: now()}
            needed = (c for c in tables.tables[name].columns if not c.nullable)
            row = {column.name: blanks[column.type.python_type] for column in needed} | given
            connection.execute(tables.tables[name].insert().values(row))

        insert("campaigns", id="c", state="running", spec={"targets": {"z": {}, "a": {}}})
        insert("runs", id="r", campaign_id="c")
        for n, polled in enumerate(cursors):
            insert("batches", id=str(n), number=n, campaign_id="c", run_id="r", state="landed")
            insert(
                "attempts", id=str(n), batch_id=str(n), campaign_id="c", state="live", polled=polled
            )
        for n, row in enumerate(rows, 1):
            insert("iterations", run_id="r", number=n, attempt_id="0", metrics=row)
    upgrade(database)
    with database.reading() as session:
        found = [(a.reread, a.polled) for a in session.query(Attempt).order_by(Attempt.id)]
        packed = stored_rows(session, "r", 1, 9)
    assert found == [("unedited", None), ("edited", None), (None, {"mark": [1, 2]}), (None, None)]
    expected = {1: [0.1 + 0.2, -1.7e308], 2: [np.nan, 5e-324], 3: [UNWRITTEN, 1]}
    np.testing.assert_equal(packed, {n: np.array(row) for n, row in expected.items()})
    database.engine.dispose()


def test_a_spec_is_decoded_once_until_it_is_replaced(database):
    def spec():
        with database.reading() as session:
            return get_campaign(session, "c").spec

    first = spec()
    assert spec() is first and list(first.items()) == [("z", 1), ("a", 2)]
    changed = deepcopy(first)
    changed["a"] = 3
    assert text_of(changed) == '{"z": 1, "a": 3}'
    with database.writing() as session:
        get_campaign(session, "c").spec = changed
    assert (spec(), first) == ({"z": 1, "a": 3}, {"z": 1, "a": 2})

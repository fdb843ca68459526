"""Any order of steering, launches, polls, results and failures keeps the invariants."""

import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import select, update

from calibrant.errors import Conflict
from calibrant.service.batches import lease_expiry, leases
from calibrant.service.batches.jobs import JobStatus
from calibrant.service.campaigns import edits, lifecycle, manual_runs
from calibrant.store.base import now
from calibrant.store.queries import batches_of, get_campaign
from calibrant.store.tables import ACTIVE, IN_FLIGHT, LAUNCHED, Attempt, Batch, Event
from calibrant_workers.hosts import Refused, Unreachable
from calibrant_workers.launcher import Launcher
from calibrant_workers.tasks.launch import launch
from tests.support.harness import Harness, Toy

FATES = ["falls short", "garbles", "vanishes", 3, 127, 137, "gets on", "ends well"]  # or exit codes
any_one = st.integers(0, 5)  # an index, modulo the number of choices


class Steering(RuleBasedStateMachine):
    """What a person can do to a campaign, and what must hold whatever happens."""

    def __init__(self, tables):
        super().__init__()
        self.stack = ExitStack()
        folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        shutil.copy(tables, folder)
        self.harness = self.stack.enter_context(Harness(folder, grace_seconds=1e-6))
        self.service, self.toy = self.harness.service, Toy(folder / "model")
        self.id, self.final, self.steps = None, {}, 0

    @initialize(parallel=st.integers(1, 3))
    def create(self, parallel):
        # With so few points, runs are also extended.
        campaign = self.toy.campaign(policy="paper", parallel=parallel, confidence=1 - 1e-12)
        campaign["parameters"] = {"x": {"values": [0, 3]}, "y": {"values": [1, 1.0001]}}
        self.id = self.harness.create(self.adapted(campaign))
        self.harness.decide()
        self.hand_out()

    @rule()
    def decide(self):
        self.harness.decide()

    @rule(action=st.sampled_from(["pause", "resume", "budget", "request", "verify", "exclude"]))
    def steer(self, action):
        service, runs = self.service, self.harness.runs(self.id)
        with suppress(Conflict):
            if action in ("pause", "resume"):
                getattr(lifecycle, action)(service, self.id)
            elif action == "budget":
                more = self.harness.result(self.id).max_batches + 1
                edits.set_budget(service, self.id, {"max_batches": more})
            elif action == "request":
                manual_runs.request_run(service, self.id, {"x": 0, "y": 1})
            elif action == "verify":
                manual_runs.request_verification(service, self.id, 1)
            else:
                manual_runs.set_aside(service, self.id, "1", not runs[0].set_aside)

    @precondition(lambda self: self.steps > 15)  # or most examples would end at once
    @rule()
    def cancel(self):
        with suppress(Conflict):
            lifecycle.cancel(self.service, self.id)

    @invariant()
    def the_states_agree(self):
        if self.id is None:
            return
        self.steps += 1
        with self.service.database.reading() as session:
            campaign, batches = get_campaign(session, self.id), batches_of(session, self.id)
            events = session.scalars(select(Event)).all()
            state, in_flight = campaign.state, [b for b in batches if b.state in IN_FLIGHT]
            assert (campaign.ended_at is None) == (state in (*ACTIVE, "paused"))
            assert (campaign.stop_reason is not None) == (state == "finished")
            assert state != "failed" or campaign.error_code
            assert state not in ("finished", "cancelled") or not in_flight
            assert state not in ACTIVE or campaign.is_undecided or in_flight, "It is stuck."
            assert (
                sum(b.cost for b in batches if not b.manual)
                <= (campaign.spec["search"]["max_batches"])
            )
            for batch in batches:
                self.check(batch, [e.kind for e in events if e.batch_id == batch.id])

    def check(self, batch, events):
        live = [a for a in batch.attempts if a.state == "live" and not a.to_be_cancelled]
        assert len(live) == (batch.state in LAUNCHED)
        assert (batch.ended_at is None) == (batch.state in IN_FLIGHT)
        assert events.count("batch_landed") == (batch.state == "landed")
        assert self.final.get(batch.id, batch.state) == batch.state
        if batch.state in ("landed", "cancelled"):
            self.final[batch.id] = batch.state
        if batch.state == "landed":
            span = batch.first_iteration, batch.last_iteration
            expected = {n: Toy.row(batch.parameters, n) for n in range(span[0], span[1] + 1)}
            rows = self.harness.rows(self.id, batch.run_number)
            assert {n: rows[n] for n in expected} == expected

    def let_time_pass(self):
        with self.service.database.writing() as session:
            session.execute(update(Batch).values(not_before=now()))

    def teardown(self):
        """Once nothing more goes wrong, the campaign comes to its end."""
        with self.stack:
            for _ in range(100 if self.id else 0):
                with suppress(Conflict):
                    lifecycle.resume(self.service, self.id)
                self.finish_all()
                self.harness.decide()
                self.the_states_agree()
                if self.harness.result(self.id).state in ("finished", "cancelled"):
                    self.finish_all()
                    assert all(each.state != "live" for each in self.harness.attempts(self.id))
                    break
            else:
                assert self.id is None, self.harness.result(self.id)


class OnASite(Steering):
    """The real tasks, over jobs that move only when a rule says so: no real job keeps an order."""

    def __init__(self, tables):
        super().__init__(tables)
        self.jobs, self.statuses, self.refusal = {}, {}, None
        for name in ("start", "look", "end"):
            self.stack.enter_context(patch.object(Launcher, name, getattr(self, f"_{name}")))

    def adapted(self, campaign):
        return campaign

    def _start(self, job):
        if self.refusal:
            raise self.refusal("The site says no.")
        job.write_inputs()
        self.jobs[job.name], self.statuses[job.name] = job, JobStatus("running", claimed=True)

    def _look(self, jobs):
        return {job.name: self.statuses.get(job.name, JobStatus("missing")) for job in jobs}, None

    def _end(self, jobs):
        for job in jobs:
            self.jobs.pop(job.name, None)

    @rule(refusal=st.sampled_from([None, None, None, Refused, Unreachable]))
    def hand_out(self, refusal=None):
        self.refusal = refusal
        self.let_time_pass()
        self.harness.end_pauses()
        launch(self.service, "local")

    @rule()
    def poll(self):
        self.harness.poll()

    @precondition(lambda self: self.jobs)
    @rule(
        which=any_one,
        what=st.sampled_from(FATES),
        polled=st.booleans(),
    )
    def a_job(self, which, what, polled):
        self.move(list(self.jobs.values())[which % len(self.jobs)], what)
        if polled:
            self.poll()

    def move(self, job, what):
        last = job.batch.last_iteration - 5 * (what != "ends well")
        rows = (Toy.row(job.batch.parameters, n) for n in range(1, last + 1))
        lines = [f"{n},{row['up']},{row['down']}\n" for n, row in enumerate(rows, 1)]
        header = "iteration,other,names\n" if what == "garbles" else "iteration,up,down\n"
        (job.run_folder / "out.csv").write_text(header + "".join(lines))
        if what == "gets on":
            return
        del self.jobs[job.name], self.statuses[job.name]
        if what != "vanishes":
            code = what if isinstance(what, int) else 0
            self.statuses[job.name] = JobStatus("ended", exit_code=code, claimed=True)

    def finish_all(self):
        with self.service.database.reading() as session:
            # The cure that the error names for a file that was written wrongly.
            for attempt in session.scalars(select(Attempt).where(Attempt.reread.is_not(None))):
                shutil.rmtree(self.service.run_folder(attempt.batch.run), ignore_errors=True)
        self.poll()
        self.hand_out()
        for job in list(self.jobs.values()):
            self.move(job, "ends well")
        self.poll()


class OnLease(Steering):
    """Callers keep every lease, and so also report on those that have long been over."""

    def __init__(self, tables):
        super().__init__(tables)
        self.leases = []

    def adapted(self, campaign):
        return {key: value for key, value in campaign.items() if key != "model"}

    @rule()
    def hand_out(self):
        self.let_time_pass()
        with suppress(Conflict):
            while lease := leases.ask(self.service, self.id):
                self.leases.insert(0, lease)

    @rule(
        which=any_one,
        what=st.sampled_from(["all", "all", "some", "none", "crash", "give back"]),
    )
    def report(self, which, what):
        lease = self.leases[which % len(self.leases)]
        with suppress(Conflict):
            if what in ("crash", "give back"):
                leases.fail(self.service, lease.id, "No.", what == "give back", lease.attempt)
            else:
                count = {"all": None, "some": 5, "none": 0}[what]
                leases.tell(self.service, lease.id, Toy.rows_of(lease)[:count])

    @rule()
    def leases_run_out(self):
        with self.service.database.writing() as session:
            session.execute(update(Attempt).values(lease_expires_at=now()))
        lease_expiry.expire(self.service, self.id)

    def finish_all(self):
        self.hand_out()
        for which in range(len(self.leases)):
            self.report(which, "all")


@pytest.mark.parametrize("machine", [OnASite, OnLease])
@pytest.mark.parametrize("examples", [4, pytest.param(40, marks=pytest.mark.slow)])
def test_any_order_keeps_the_invariants(machine, examples, sqlite_tables):
    seeded = settings(
        max_examples=examples,
        stateful_step_count=40,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: machine(sqlite_tables), settings=seeded)

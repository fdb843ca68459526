"""Bugs to plant in the service's processes as they start, and what the judge must find of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sqlalchemy import delete, select

from calibrant.service.batches import completion, polls
from calibrant.service.context import Transaction
from calibrant.store.tables import Iteration
from calibrant_workers import job_script
from calibrant_workers.launcher import Launcher


@dataclass(frozen=True)
class Bug:
    finding: str
    owner: object
    name: str
    instead: Callable  # is given the real function first

    def plant(self):
        instead = partial(self.instead, getattr(self.owner, self.name))
        setattr(self.owner, self.name, lambda *given, **named: instead(*given, **named))


BUGS = {}


def _bug(finding, owner, name):
    def register(instead):
        BUGS[instead.__name__] = Bug(finding, owner, name, instead)
        return instead

    return register


@_bug("run twice", Launcher, "start")
def double_launch(start, launcher, job):
    job_id = start(launcher, job)
    if job.spec.continuation == "none":
        (job.folder / "claim").rename(job.folder / "first-claim")
        launcher.scheduler.submit(job)
    return job_id


@_bug("run twice", polls, "judge")
def finished_batch_run_again(judge, service, live, status):
    if status.state == "ended" and live.job.label.endswith("batch-2-attempt-1"):
        return replace(status, exit_code=137)
    return judge(service, live, status)


@_bug("lost row", completion, "land")
def lost_row(land, tx, campaign, batch):
    land(tx, campaign, batch)
    if batch.number == 1 and campaign.spec["name"].startswith("0:"):
        tx.session.execute(delete(Iteration).filter_by(run_id=batch.run_id, number=2))


@_bug("extra row", completion, "land")
def doubled_row(land, tx, campaign, batch):
    land(tx, campaign, batch)
    last = _rows(tx, batch.run_id)[-1]
    same = {"run_id": last.run_id, "attempt_id": last.attempt_id, "packed": last.packed}
    tx.session.add(Iteration(number=last.number + 1, **same))


@_bug("wrong row", completion, "land")
def swapped_rows(land, tx, campaign, batch):
    land(tx, campaign, batch)
    if batch.iterations > 1:
        *_, one, other = _rows(tx, batch.run_id)
        one.packed, other.packed = other.packed, one.packed


@_bug("wrong row", completion, "land")
def child_takes_parents_rows(land, tx, campaign, batch):
    land(tx, campaign, batch)
    if batch.parent:
        for own, parents in zip(_rows(tx, batch.run_id), _rows(tx, batch.parent.id), strict=False):
            own.packed = parents.packed


@_bug("wrong checkpoint", job_script, "write_scripts")
def child_starts_from_nothing(write_scripts, job, *rest):
    write_scripts(job, *rest)
    if job.parent_folder:
        (job.folder / "copy.sh").write_text(f"mkdir -p {job.there(job.run_folder)}\n")


@_bug("wrong account", completion, "land")
def landed_twice(land, tx, campaign, batch):
    land(tx, campaign, batch)
    tx.event(campaign, "batch_landed", f"Batch {batch.number} landed.", batch)


@_bug("leaked process", job_script, "write_scripts")
def helper_left_running(write_scripts, job, *rest):
    write_scripts(job, *rest)
    script = job.folder / "job.sh"
    script.write_text(script.read_text().replace("end_marked() {", "end_marked() { return;"))


@_bug("never ended", Transaction, "request_decision")
def decision_never_asked_for(request_decision, tx, campaign):
    if not campaign.spec["name"].startswith("0:"):
        request_decision(tx, campaign)


def _rows(tx, run_id):
    query = select(Iteration).filter_by(run_id=run_id).order_by(Iteration.number)
    return tx.session.scalars(query).all()

"""A real model, and the real service with its messages in the test's hands."""

import json
import math
import os
import shutil
import signal
from collections import deque
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path

import psutil
from sqlalchemy import delete, select, update

from calibrant.config.campaign_file import about, read_definition
from calibrant.service.admin import sites
from calibrant.service.batches import launches
from calibrant.service.campaigns import creation
from calibrant.service.context import Service, Task, spec_of
from calibrant.service.decisions import pending
from calibrant.service.periodic import heartbeats
from calibrant.service.periodic.locks import take_turn
from calibrant.service.periodic.sweep import report_sweep, sweep
from calibrant.service.queries import reads
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from calibrant.store.admin_tables import Turn
from calibrant.store.base import now
from calibrant.store.queries import get_campaign, unpacked
from calibrant.store.tables import Batch, Iteration, Run
from calibrant_workers.launcher import Launcher
from calibrant_workers.tasks.decide import decide_or_explain
from calibrant_workers.tasks.notify import notify
from calibrant_workers.worker import AT_SITES
from tests.support.memoization import memoized
from tests.support.servers import wait_for

LENGTH = 12  # iterations in a batch of the toy model


def read_campaign(path):
    data = read_definition(path)
    with about(path):
        return CampaignSpec.parse(data)


def has_ended(process_id):
    assert process_id is not None, "psutil would take that for this process"
    try:
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def extending(campaign):
    """Two points, one of them just on the edge of a tolerance: only longer runs can settle it."""
    campaign["parameters"] = {"x": {"values": [0, 3]}, "y": {"values": [1, 1.0001]}}
    campaign["search"] |= {"policy": "paper", "max_batches": 7, "confidence": 1 - 1e-12}
    return campaign


class Toy(AbstractContextManager):
    """toy_model.sh in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        shutil.copy(Path(__file__).with_name("toy_model.sh"), folder)

    def __exit__(self, *_):
        self.release()

    def campaign(self, continuation="resume", style="checkpoint counter", **search):
        """The search never ends early unless it is given a lower confidence."""
        return {
            "model": {
                "command": ["sh", "{model_dir}/toy_model.sh", "{x}", "{y}", *style.split()],
                "output": "out.csv",
                "continuation": continuation,
                "directory": str(self.folder),
                "environment": {"TOY_FOLDER": str(self.folder)},  # also for a copy on a host
            },
            "parameters": {name: {"low": 0, "high": 4, "step": 1} for name in "xy"},
            "targets": {
                "up": {"value": 16.5, "tolerance": 0.5},
                "down": {"value": 4, "tolerance": 0.5},
            },
            "search": {"batch_iterations": LENGTH, "burn_in": 2, "max_batches": 3} | search,
        }

    def file(self, campaign):
        path = self.folder / "campaign.json"
        path.write_text(json.dumps(campaign))
        return path

    def hook(self, shell):
        (self.folder / "hook").write_text(shell)

    def hold_before(self, iteration):
        (self.folder / "hold.new").write_text(str(iteration))
        (self.folder / "hold.new").replace(self.folder / "hold")  # never empty for a moment

    def held(self):
        """The id of the model's process, once it is waiting."""
        with suppress(FileNotFoundError, ValueError):
            return int((self.folder / "held").read_text())
        return None

    def lose_node(self):
        """Kill the held model and the script around it at one stroke."""
        group = os.getpgid(wait_for(self.held))
        os.killpg(group, signal.SIGKILL)
        wait_for(lambda: has_ended(group))
        (self.folder / "held").unlink()

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)

    def ledger(self):
        path = self.folder / "ledger"
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    def rows(self, parameters=None, count=LENGTH):
        """What a run should store; by default the first, which is in the middle."""
        return {n: self.row(parameters or {"x": 2, "y": 2}, n) for n in range(1, count + 1)}

    @classmethod
    def rows_of(cls, batch):
        numbers = range(batch.first_iteration, batch.last_iteration + 1)
        return [cls.row(batch.parameters, n) for n in numbers]

    @staticmethod
    def row(parameters, n):
        gap = math.exp(-n / 6)
        up, down = 10 + 2 * parameters["x"] - 8 * gap, 5 - parameters["y"] + 3 * gap
        return {"up": round(up, 6), "down": round(down, 6)}


class Harness(AbstractContextManager):
    """One worker and one scheduler, which move only when the test says so."""

    def __init__(self, home, database_url=None, **settings):
        self.messages, self.config = deque(), heartbeats.WorkerConfig(sites=None, deciders=1)
        quick = {"retry_seconds": 0, "sweep_seconds": 0.01, "silence_seconds": 3600}
        settings = Settings(home=home, database_url=database_url, **quick | settings)
        self.service = Service.open(settings, self.messages.append)
        self.explains = False
        heartbeats.report(self.service, self.config)
        report_sweep(self.service, 0)

    def __exit__(self, *_):
        self.service.database.engine.dispose()

    def set(self, **settings):
        self.service = replace(
            self.service, settings=self.service.settings.model_copy(update=settings)
        )

    def stop(self):
        heartbeats.report(self.service, self.config, stopped=True)

    def add_site(self, name="site", **keys):
        sites.put_site(self.service, name, SiteSpec.parse({"poll_interval": 0.1} | keys))
        return name

    def create(self, campaign, site=None):
        if site is not None:
            campaign = campaign | {"model": campaign["model"] | {"site": site}}
        return creation.create(self.service, campaign)

    def decide(self):
        for item in pending.read(self.service):
            if item.work == "decide" or self.explains:
                with memoized():
                    decide_or_explain(self.service, item)

    def deliver(self, times=1):
        """Run the task of each message that is waiting now."""
        for task, site, _ in [self.messages.popleft() for _ in range(len(self.messages))]:
            for _ in range(times):
                if site is not None:
                    AT_SITES[task](self.service, site)
                elif task == Task.DECIDE:
                    self.decide()
                else:
                    notify(self.service)

    def begin_attempt(self, site="local"):
        """As a worker would that died before doing any more. Returns the job and its launcher."""
        self.decide()
        self.messages.clear()
        with take_turn(self.service, Task.LAUNCH, site) as turn:
            (job,) = launches.admit(self.service, turn)
        return job, Launcher(turn.site, self.service.home, self.service.settings.grace_seconds)

    def end_pauses(self):
        with self.service.database.writing() as session:
            session.execute(delete(Turn).where(Turn.name != "sweep"))

    def poll(self, site="local"):
        """One look, whether or not it is due."""
        self.end_pauses()
        AT_SITES[Task.POLL](self.service, site)

    def until(self, condition, times=1):
        def tick():
            if not self.service.settings.retry_seconds:
                with self.service.database.writing() as session:
                    session.execute(
                        update(Batch)
                        .filter_by(state="waiting")
                        .values(not_before=now())
                        .where(Batch.not_before > now())
                    )
            sweep(self.service)
            self.deliver(times)
            return condition()

        return wait_for(tick)

    def finish(self, campaign_id, times=1):
        self.until(lambda: self.result(campaign_id).state not in ("queued", "running"), times)
        return self.result(campaign_id)

    def result(self, campaign_id):
        return reads.result(self.service, campaign_id)

    def runs(self, campaign_id):
        return reads.runs(self.service, campaign_id).items

    def batches(self, campaign_id):
        every = (batch for run in self.runs(campaign_id) for batch in run.batches)
        return sorted(every, key=lambda batch: batch.number)

    def attempts(self, campaign_id):
        return [attempt for batch in self.batches(campaign_id) for attempt in batch.attempts]

    def messages_of(self, campaign_id, kind):
        events = reads.events(self.service, campaign_id, limit=1000).items
        return [event.message for event in events if event.kind == kind]

    def rows(self, campaign_id, run_number=1):
        query = select(Iteration.number, Iteration.packed).join(Run)
        query = query.where(Run.campaign_id == campaign_id, Run.number == run_number)
        with self.service.database.reading() as session:
            plain = spec_of(get_campaign(session, campaign_id)).outputs.plain
            found = session.execute(query.order_by(Iteration.number))
            return {number: plain(unpacked(packed)) for number, packed in found}

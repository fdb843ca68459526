"""A real model, and the real service with its messages in the test's hands."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
from collections import deque
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from sqlalchemy import select

from calibrant.campaigns import lifecycle, reads
from calibrant.campaigns.service import Service
from calibrant.campaigns.sweep import sweep
from calibrant.settings import Settings
from calibrant.spec.campaign import CampaignSpec
from calibrant.store.tables import Iteration, Run
from calibrant_workers.tasks import TASKS
from tests.servers import wait_for

LENGTH = 12  # iterations in a batch of the toy model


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
        os.killpg(os.getpgid(wait_for(self.held)), signal.SIGKILL)

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)

    def ledger(self):
        path = self.folder / "ledger"
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    @staticmethod
    def row(parameters, n):
        gap = math.exp(-n / 6)
        up, down = 10 + 2 * parameters["x"] - 8 * gap, 5 - parameters["y"] + 3 * gap
        return {"up": round(up, 6), "down": round(down, 6)}


class Bench(AbstractContextManager):
    def __init__(self, home, database_url=None):
        self.messages = deque()
        settings = Settings(home=home, database_url=database_url, retry_seconds=0)
        self.service = Service.open(settings, lambda *message: self.messages.append(message))

    def __exit__(self, *_):
        self.service.database.engine.dispose()

    def create(self, campaign):
        return lifecycle.create(self.service, CampaignSpec.parse(campaign))

    def deliver(self, times=1):
        """Run the task of each message that is waiting now."""
        for task, row_id in [self.messages.popleft() for _ in range(len(self.messages))]:
            for _ in range(times):
                TASKS[task](self.service, row_id)

    def until(self, condition, times=1):
        def tick():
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

    def messages_of(self, campaign_id, kind):
        events = reads.events(self.service, campaign_id).items
        return [event.message for event in events if event.kind == kind]

    def rows(self, campaign_id, run_number=1):
        query = select(Iteration.number, Iteration.metrics).join(Run)
        query = query.where(Run.campaign_id == campaign_id, Run.number == run_number)
        with self.service.database.reading() as session:
            return dict(session.execute(query.order_by(Iteration.number)).all())


class Commands(AbstractContextManager):
    """`calibrant` as a user runs it. Whatever is still running at the end is killed."""

    def __init__(self, folder, **settings):
        self.folder, self.started = folder, []
        named = {f"CALIBRANT_{name.upper()}": str(value) for name, value in settings.items()}
        self.environment = os.environ | {"CALIBRANT_SWEEP_SECONDS": "0.05"} | named

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
            process.communicate()

    def start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "calibrant", *map(str, arguments)],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def run(self, *arguments):
        process = self.start(*arguments)
        out, err = process.communicate(timeout=300)
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)

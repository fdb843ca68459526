"""A worker's decisions run in processes of their own.

So a long one never holds up a poll, one that runs out of memory costs only itself, and an idle
worker holds none of the mathematics in memory. ProcessPoolExecutor and loky do not serve here: when
one of their processes is killed, every decision in the pool fails with it.
"""

import json
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress

from calibrant import logs
from calibrant.errors import Unavailable
from calibrant.service.context import Message, Service, Task
from calibrant.service.decisions import pending
from calibrant.service.decisions.pending import Item

_IDLE_SECONDS = 30
_MOST_DEATHS = 3


class _DecisionProcess:
    def __init__(self, service: Service) -> None:
        self.last_used, pipe = time.monotonic(), subprocess.PIPE
        # -P keeps a user's own numpy.py, in the folder that they run from, out of it.
        command = [sys.executable, "-P", "-m", "calibrant_workers.decision_process"]
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
        )
        settings = service.settings.model_dump(mode="json") | {"home": str(service.home)}
        self._write({"settings": settings, "service_log": logs.is_service_log()})

    def ask(self, item: Item) -> str:
        """Empty if the process has died."""
        assert self.process.stdout is not None
        self._write(item)
        answer, self.last_used = self.process.stdout.readline(), time.monotonic()
        return str(answer)

    def close(self) -> int:
        self.process.kill()
        with suppress(OSError), self.process:
            pass
        return self.process.wait()

    def _write(self, data: object) -> None:
        with suppress(BrokenPipeError):
            print(json.dumps(data), file=self.process.stdin, flush=True)


class DecisionPool:
    def __init__(self, service: Service, count: int) -> None:
        self._service, self._count, self._places = service, count, threading.Semaphore(count)
        self._guard = threading.Lock()
        self._idle: list[_DecisionProcess] = []
        self._busy: dict[Item, _DecisionProcess] = {}
        self._deaths: Counter[Item] = Counter()

    def work(self) -> None:
        """Do what is due, unless every decider is busy: those will come to it."""
        if not self._places.acquire(blocking=False):
            return
        try:
            while any(map(self._do, pending.read(self._service))):
                pass
        finally:
            self._places.release()

    def resize(self) -> None:
        """Let idle ones go. While a batch may land, one stands by, as starting takes seconds."""
        standing_by = int(self._count > 0 and pending.expects_a_landing(self._service))
        with self._guard:
            while (
                len(self._idle) > standing_by
                and time.monotonic() - self._idle[0].last_used > _IDLE_SECONDS
            ):
                self._idle.pop(0).close()
            if standing_by and not (self._idle or self._busy or self._service.stopping.is_set()):
                self._idle.append(_DecisionProcess(self._service))

    def stop(self) -> None:
        """Once the service is stopping. Another worker makes the decisions that are cut short."""
        with self._guard:
            for decider in (*self._idle, *self._busy.values()):
                decider.process.kill()
                decider.process.wait()  # only then may its claim on a shared database be removed

    def _do(self, item: Item) -> bool:
        with self._guard:
            # Explanations can wait, and must leave room for decisions.
            explaining = item.work == "explain" and any(i.work == "explain" for i in self._busy)
            taken = any(other.campaign_id == item.campaign_id for other in self._busy)
            if taken or explaining or self._service.stopping.is_set():
                return False
            self._busy[item] = self._idle.pop() if self._idle else _DecisionProcess(self._service)
        line = self._busy[item].ask(item)
        with self._guard:
            decider = self._busy.pop(item)
            if line:
                self._idle.append(decider)
        if not line:
            return self._died(item, decider.close())
        self._deaths.pop(item, None)
        answer = json.loads(line)
        for task, *address in answer["messages"]:
            with suppress(Unavailable):  # the sweep sends another
                self._service.send(Message(Task(task), *address))
        if "outage" in answer:
            raise Unavailable(answer["outage"])
        return bool(answer["done"])

    def _died(self, item: Item, code: int) -> bool:
        self._deaths[item] += not self._service.stopping.is_set()
        if self._deaths[item] >= _MOST_DEATHS:
            del self._deaths[item]
            why = (
                f"its process died {_MOST_DEATHS} times, with code {code}. It may need more memory."
            )
            pending.give_up(self._service, item, why)
        return True

"""The faults: a seeded plan, and how each is struck and repaired."""

import random
import re
import signal
import subprocess
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import psutil
from redis import Redis

from tests.benchmarks.service.chaos.world import PROCESSES

# Each fault's weight, and the parts that it may strike. A server has one fault at a time.
FAULTS = {
    "kill": (16, PROCESSES),
    "freeze": (4, PROCESSES[1:]),
    "kill_decider": (1, ["decider"]),
    "restart_postgres": (2, ["Postgres"]),
    "restart_redis": (2, ["Redis"]),
    "flush_redis": (4, ["Redis"]),
    "cut": (9, ["Postgres", "Redis", "SSH"]),
    "stall": (4, ["Postgres", "Redis", "SSH"]),
    "stop_slurmctld": (1, ["Slurm"]),
    "freeze_slurmctld": (1, ["Slurm"]),
    "stop_qmaster": (2, ["Grid Engine"]),
    "scancel": (3, ["job"]),
    "qdel": (2, ["job"]),
    "kill_model": (3, ["job"]),
    "kill_job": (2, ["job"]),
    "late_output": (5, ["job"]),
    "full_disk": (2, ["home", "far"]),
}
_LONGEST_SECONDS = 2
_MOST_TRIES_STRUCK = 2  # of one batch. With more, the service would be right to give up.
_ROWS_A_FAULT, _HEAD_START, _LONGEST_WAIT_SECONDS = 2, 10, 3
_REST_SECONDS = 2  # of a server between its faults, or the service would never get anything done


@dataclass(frozen=True)
class Fault:
    at: float  # seconds into the round, if nothing holds it up
    kind: str
    part: str
    seconds: float  # that it lasts
    pick: float  # from 0 to 1, for any other choice

    @property
    def needs_a_job(self):
        return self.part == "job"

    def __str__(self):
        has_choice = len(FAULTS[self.kind][1]) > 1
        return self.kind.replace("_", " ") + f" {self.part.rstrip('12')}" * has_choice


def plan(seed, count, pause, kinds=FAULTS):
    chance, at, free_at, faults = random.Random(seed), 0, defaultdict(float), []
    while len(faults) < count:
        at += chance.expovariate(1 / pause)
        choices = {
            (kind, part): FAULTS[kind][0] / len(FAULTS[kind][1])
            for kind in kinds
            for part in FAULTS[kind][1]
            if free_at[part] <= at
        }
        if choices:
            ((kind, part),) = chance.choices(list(choices), list(choices.values()))
            seconds = chance.uniform(0, _LONGEST_SECONDS)
            faults.append(Fault(at, kind, part, seconds, chance.random()))
            if not faults[-1].needs_a_job:
                free_at[part] = at + seconds + _REST_SECONDS
    return faults


class Striker:
    """Each fault is a method, which returns once it has been repaired."""

    def __init__(self, world, diary):
        self._world, self._diary, self._guard = world, diary, threading.Lock()
        self._hidden = set()  # attempts whose output is, or was, shown late
        self.done, self.struck, self.died, self.full_at = Counter(), set(), [], []
        self.given_up, self.errors = threading.Event(), []

    def strike_all(self, faults):
        """In order. One on a server waits until that is back, and one on a job for such a job."""
        latest, before = {}, 0
        for number, fault in enumerate(faults):
            self.given_up.wait(fault.at - before)
            self._wait_for_rows(_ROWS_A_FAULT * (number - _HEAD_START))
            before = fault.at
            if earlier := latest.get(key := fault if fault.needs_a_job else fault.part):
                earlier.join()
            latest[key] = threading.Thread(target=self._strike, args=[fault])
            latest[key].start()
        for thread in latest.values():
            thread.join()

    def _wait_for_rows(self, count):
        """On a slow machine the faults would otherwise keep the service from starting anything."""
        until = time.monotonic() + _LONGEST_WAIT_SECONDS
        while sum(len(call.rows) for call in self._world.ledger.calls()) < count:
            if time.monotonic() > until or self.given_up.wait(0.2):
                return

    def _strike(self, fault):
        began = time.time()
        try:
            while not self.given_up.is_set():
                if (victim := getattr(self, fault.kind)(fault)) is not False:
                    with self._guard:
                        self.done[str(fault)] += 1
                        span = f"{began:.2f} {time.time():.2f}"
                        print(span, fault.kind, victim or fault.part, file=self._diary, flush=True)
                    return
                time.sleep(0.5)
                began = time.time()
        except Exception as error:
            self.errors.append(f"{fault}: {error!r}")
            raise

    def kill(self, fault):
        if not self._world.kill(fault.part):
            self.died.append(fault.part)
        time.sleep(fault.seconds)
        self._world.start(fault.part)

    def freeze(self, fault):
        """It wakes up believing whatever it had read, and that it still holds its locks."""
        with suppress(psutil.NoSuchProcess):  # the judge tells of one that has ended
            (process := psutil.Process(self._world.processes[fault.part].pid)).suspend()
            time.sleep(2 * fault.seconds)
            process.resume()

    def kill_decider(self, fault):
        if not (deciders := self._world.deciders()):
            return False
        return _signal([_picked(deciders, fault)])

    def restart_postgres(self, fault):
        self._world.postgres.control("stop", "immediate" if fault.pick < 0.5 else "fast")
        time.sleep(fault.seconds / 2)
        self._world.postgres.control("start")

    def restart_redis(self, fault):
        self._world.redis.kill()
        time.sleep(fault.seconds / 2)
        self._world.redis.start()

    def flush_redis(self, _):
        with Redis.from_url(self._world.redis.url) as redis:
            redis.flushall()

    def cut(self, fault):
        self._world.relays[fault.part].cut(fault.seconds / 2)

    def stall(self, fault):
        self._world.relays[fault.part].stall(fault.seconds)

    def stop_slurmctld(self, fault):
        self._world.slurm.stop_controller()
        time.sleep(2 * fault.seconds)
        self._world.slurm.start_controller()

    def freeze_slurmctld(self, fault):
        """For longer than sbatch waits, so that it fails and its job runs anyway."""
        self._world.slurm.freeze_controller()
        time.sleep(3 + fault.seconds)
        self._world.slurm.freeze_controller(False)

    def stop_qmaster(self, fault):
        self._world.grid_engine.stop_controller()
        time.sleep(2 * fault.seconds)
        self._world.grid_engine.start_controller()

    def qdel(self, fault):
        if not (call := self._take(fault, self.struck, ["grid_engine"])):
            return False
        return self._world.grid_engine.run("qdel", call.job_id, check=False) is not None and call

    def scancel(self, fault):
        run = partial(self._world.slurm.run, check=False)
        listed = run("squeue", "-h", "-t", "pending,running", "-o", "%i %j %Z") or ""
        jobs = re.findall(r"^(\d+) calibrant-(\w+) .*-attempt-(\d+)$", listed, re.MULTILINE)
        with self._guard:
            jobs = [job for job in jobs if self._may_strike(job[1], int(job[2]))]
            if not jobs:
                return False
            job_id, attempt, _ = _picked(jobs, fault)
            self.struck.add(attempt)
        return run("scancel", job_id) is not None and attempt

    def kill_model(self, fault):
        """As the kernel does when memory runs out. Its helper and its job's script live on."""
        return self._kill(self._take(fault, self.struck), "model.sh")

    def kill_job(self, fault):
        """As when its machine goes down."""
        return self._kill(self._take(fault, self.struck, ["process"]), "")

    def late_output(self, fault):
        """All but the node go on seeing the file as it is now, until after the exit record."""
        if not (call := self._take(fault, self._hidden, ["slurm", "grid_engine"])):
            return False
        path, stale = call.folder / "out.csv", self._world.folder / f"stale-{call.attempt}"
        record = call.folder.with_name("attempts") / f"batch-{call.batch}-attempt-{call.tries}"
        try:
            stale.write_bytes(path.read_bytes())
        except FileNotFoundError:
            return False
        if subprocess.run(["mount", "--bind", stale, path], capture_output=True).returncode:
            return False
        try:
            self._world.ledger.calls()
            if call.last in call.rows:
                return False
            while not (record / "exit-code").exists():
                if call.ending == "refused" or not self._processes(call):
                    break
                time.sleep(0.2)
            if call.ending == "refused" or not (record / "exit-code").exists():
                return False
            time.sleep(1 + 2 * fault.seconds)
        finally:
            subprocess.run(["umount", "--lazy", path], check=True)
        return call

    def full_disk(self, fault):
        self.full_at.append(time.time())
        self._world.disks[fault.part].fill(1 + fault.seconds / 2)

    def _may_strike(self, attempt, tries):
        return tries <= _MOST_TRIES_STRUCK and attempt not in self.struck | self._hidden

    def _take(self, fault, marked, schedulers=None):
        """A model that is running, under one of these schedulers or any."""
        with self._guard:
            calls = [
                call
                for call in self._world.ledger.calls()
                if call.ending is None
                and self._may_strike(call.attempt, call.tries)
                and (schedulers is None or call.scheduler in schedulers)
            ]
            if calls:
                marked.add((call := _picked(calls, fault)).attempt)
                return call
        return None

    def _processes(self, call):
        return [process for process, name in self._world.job_processes() if name == call.attempt]

    def _kill(self, call, word):
        victims = []
        for process in self._processes(call) if call else ():
            with suppress(psutil.Error):
                victims += [process] * (word in " ".join(process.cmdline()))
        return _signal(victims) is None and call


def _picked(choices, fault):
    return choices[int(fault.pick * len(choices))]


def _signal(processes):
    """False if none of them was still there to be killed."""
    killed = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(signal.SIGKILL)
            killed += 1
    return None if killed else False

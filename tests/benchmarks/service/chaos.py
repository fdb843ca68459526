"""Campaigns under seeded faults, judged by a ledger that their models write.

python -m tests.benchmarks.service.chaos [--seed N] [--faults N]
"""

import argparse
import json
import random
import sys
import threading
import time
from collections import Counter
from pathlib import Path

from redis import Redis

from tests.benchmarks.service.ledger import judge, orphans
from tests.benchmarks.service.rig import campaign, rig
from tests.support.servers import wait_for

PROCESSES = ("serve", "worker1", "worker2", "scheduler1", "scheduler2")
FAULTS = {
    "kill -9": 9,
    "flush Redis": 2,
    "restart Redis": 2,
    "restart Postgres": 2,
    "stop slurmctld": 1,
    "scancel": 4,
}
AT_ONCE, FEWEST = 8, 20
SITES = ("slurm", "slurm-over-ssh", "slurm", "ssh", "slurm", "local")


class Chaos:
    def __init__(self, world, seed):
        self.world, self.random = world, random.Random(seed)
        self.done, self.cancelled_jobs, self.repairs = Counter(), set(), {}

    def strike(self):
        """A fault whose victim is already down is passed over, and not counted."""
        world, (fault,) = self.world, self.random.choices(list(FAULTS), list(FAULTS.values()))
        name, down, pick = (
            self.random.choice(PROCESSES),
            self.random.uniform(0, 5),
            self.random.random(),
        )
        if fault == "kill -9" and name not in self.repairs:
            world.kill(name)
            self._later(name, down / 2, lambda: world.start(name))
            fault += f" {name.rstrip('12')}"
        elif fault == "flush Redis" and "redis" not in self.repairs:
            Redis.from_url(world.redis.url).flushall()
        elif fault == "restart Redis" and "redis" not in self.repairs:
            world.redis.kill()
            self._later("redis", down / 2, world.redis.start)
        elif fault == "restart Postgres" and "postgres" not in self.repairs:
            world.postgres.control("stop", "immediate" if pick < 0.5 else "fast")
            self._later("postgres", down / 2, lambda: world.postgres.control("start"))
        elif fault == "stop slurmctld" and "slurm" not in self.repairs:
            world.slurm.stop_controller()
            self._later("slurm", 2 * down, world.slurm.start_controller)
        elif (
            fault == "scancel"
            and "slurm" not in self.repairs
            and (jobs := world.slurm.jobs("running,pending"))
        ):
            self.cancelled_jobs.add(job := jobs[int(pick * len(jobs))])
            world.slurm.run("scancel", job, check=False)
        else:
            return
        self.done[fault] += 1

    def repair_for(self, seconds):
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            for name in [
                name for name, (when, _) in self.repairs.items() if when <= time.monotonic()
            ]:
                self.repairs.pop(name)[1]()
            time.sleep(0.05)

    def _later(self, name, seconds, repair):
        self.repairs[name] = time.monotonic() + seconds, repair


def keep_busy(world, ids, calm):
    """Submit campaigns, through the same faults, for as long as those last."""
    while not calm.wait(1) or len(ids) < FEWEST:
        if (
            sum(each.ended_at is None for each in world.client.campaigns()) < AT_ONCE
            or calm.is_set()
        ):
            number = len(ids)
            model = {
                "command": [
                    "sh",
                    str(Path(__file__).with_name("ledger_model.sh")),
                    str(number),
                    "{x}",
                    "{y}",
                ],
                "output": "out.csv",
                "continuation": "resume",
                "site": SITES[number % len(SITES)],
                "environment": {"LEDGER": str(world.folder / "ledger")},
            }
            search = {"max_batches": 6, "parallel": 1 + number % 3, "seed": number}
            ids.append(world.client.submit(campaign(model, **search)).id)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--faults", type=int, default=200)
    options, began = parser.parse_args(), time.monotonic()
    with rig(silence_seconds=5, grace_seconds=20, retry_seconds=0.5, log_format="json") as world:
        world.with_postgres_and_redis()
        world.with_slurm()
        over_ssh = world.with_sshd()
        world.start_all(*PROCESSES[1:])
        sites = {
            "slurm": {"slurm": {}, "capacity": 8},
            "ssh": over_ssh,
            "slurm-over-ssh": over_ssh | {"slurm": {}},
        }
        for name, keys in sites.items():
            world.http.put(
                f"/api/v1/sites/{name}", json=keys | {"poll_interval": 5}
            ).raise_for_status()
        chaos, ids, calm = Chaos(world, options.seed), [], threading.Event()
        (
            submitter := threading.Thread(target=keep_busy, args=[world, ids, calm], daemon=True)
        ).start()
        while chaos.done.total() < options.faults:
            chaos.repair_for(chaos.random.expovariate(1 / 2))
            chaos.strike()
        chaos.repair_for(11)
        calm.set()
        submitter.join()
        wait_for(
            lambda: time.sleep(1) or all(each.ended_at for each in world.client.campaigns()), 900
        )
        died = [name for name, process in world.processes.items() if process.poll() is not None]
        results = list(world.client.campaigns())
        figures, faults = judge(world, ids, chaos.cancelled_jobs)
        faults += [
            f"{each.id} is {each.state}: {each.error}"
            for each in results
            if each.state != "finished"
        ]
        faults += [f"{name} ended by itself" for name in died]
        faults += ["a campaign was created twice"] * (len(results) != len(ids)) + orphans(world)
        lines = [json.loads(line) for line in world.log().splitlines() if line.startswith("{")]
        faults += [
            line["exception"]
            for line in lines
            if "exception" in line and "calibrant" in line["logger"]
        ]
    print(
        f"Seed {options.seed}, {time.monotonic() - began:.0f} s: {len(ids)} campaigns, "
        f"{chaos.done.total()} faults"
    )
    print(dict(sorted(chaos.done.items())), figures, *faults or ["Nothing went wrong."], sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()

"""Setting what the service has stored against what the models say they did."""

import json
import time
from collections import Counter, defaultdict
from contextlib import suppress

import psutil

from tests.benchmarks.service.rig import is_decider


def judge(world, ids, cancelled_jobs):
    """Some totals, and every fault."""
    starts, ended, written, faults = defaultdict(list), set(), Counter(), []
    for line in (world.folder / "ledger").read_text().splitlines():
        what, number, seed, last, attempt, detail = line.split()
        batch = int(number), int(seed), int(last)
        if what == "start":
            if starts[batch] and starts[batch][-1][1] not in cancelled_jobs:
                faults.append(f"{batch} was started again, though its job had not been lost")
            starts[batch].append((attempt, detail))
        elif attempt != starts[batch][-1][0]:
            faults.append(f"{batch} ran twice at once")
        elif what == "row":
            written[*batch[:2], *map(int, detail.split(","))] += 1
        elif what == "end":
            ended.add(batch)
    stored, landed = Counter(), Counter()
    for number, campaign_id in enumerate(ids):
        runs = {run.number: run for run in world.client.runs(campaign_id)}
        for row in json.loads(world.client.export(campaign_id, "iterations.json")):
            stored[number, runs[row["run"]].seed, row["iteration"], row["up"]] += 1
        batches = [(run.seed, batch) for run in runs.values() for batch in run.batches]
        landed.update(
            (number, seed, b.last_iteration) for seed, b in batches if b.state == "landed"
        )
        told = sum(event.kind == "batch_landed" for event in world.client.events(campaign_id))
        spent, paid = (
            world.client.campaign(campaign_id).batches,
            sum(batch[0] == number for batch in ended),
        )
        if not told == spent == paid:
            faults.append(
                f"campaign {number} ran {paid} batches, counts {spent} and tells of {told}"
            )
    faults += [f"{row} was lost, or computed twice" for row in written - stored]
    faults += [f"{row} is stored, but was not written" for row in stored - written]
    faults += [f"{batch} ran or landed, but not both" for batch in set(landed) ^ set(starts)]
    retries = sum(map(len, starts.values())) - len(starts)
    return {
        "batches": landed.total(),
        "iterations": stored.total(),
        "started again after scancel": retries,
    }, faults


def orphans(world):
    time.sleep(3)  # for Slurm to clear up after the last job
    own, found = world.own_processes(), []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            of_a_worker = is_decider(process) and process.environ().get("CALIBRANT_HOME") == str(
                world.settings["home"]
            )
            of_a_job = "CALIBRANT_ATTEMPT" in process.environ() and process.cwd().startswith(
                str(world.folder)
            )
            if (of_a_worker and process not in own) or of_a_job:
                found.append(f"an orphan: {process.cmdline()}")
    return found + [f"Slurm job {job} is left" for job in world.slurm.jobs("pending,running")]

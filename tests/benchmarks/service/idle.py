"""What the service uses while it has nothing to do, after it has run a campaign.

python -m tests.benchmarks.service.idle
"""

import time

from tests.benchmarks.service.rig import rig
from tests.support.servers import wait_for

SECONDS = 60


def measure(name, world, *others):
    world.start_all(*others)
    world.client.wait(world.client.submit({"model": "fleet", "search": {"max_batches": 1}}).id)
    wait_for(lambda: time.sleep(1) or len(world.own_processes()) == 1 + len(others), 120)
    before = world.processor_seconds()
    time.sleep(SECONDS)
    share = (world.processor_seconds() - before) / SECONDS
    memory = [process.memory_full_info() for process in world.own_processes()]
    resident, fair = (sum(getattr(each, part) for each in memory) / 1e6 for part in ("rss", "pss"))
    print(
        f"{name}: {share:.1%} of a core, {resident:.0f} MB resident, {fair:.0f} MB with shared "
        f"pages divided",
        flush=True,
    )


if __name__ == "__main__":
    with rig() as alone:
        measure("serve on SQLite", alone)
    with rig() as whole:
        whole.with_postgres_and_redis()
        measure("serve, worker and scheduler on Postgres and Redis", whole, "worker", "scheduler")

"""A round's campaigns, and the person who submits them and resumes them after a full disk."""

import random
import time
from pathlib import Path

from calibrant.errors import CalibrantError
from tests.benchmarks.service.chaos.judge import NAMES_THE_DISK

KINDS = ("resume", "restart", "none", "series", "warm", "warm series")
_AT_ONCE = 10
_LINKS = {"a": 2500, "b": 2650, "c": 2700}


def campaign(seed, number, sites, ledger):
    """Any six in a row have every kind of model, and a kind meets each site in turn."""
    turn, place = divmod(number + seed * len(KINDS), len(KINDS))
    kind, site = KINDS[place], sites[(place + turn) % len(sites)]
    chance, is_series = random.Random(f"{seed} {number}"), "series" in kind
    continuation = kind if kind in ("restart", "none") else "resume"
    script = str(Path(__file__).with_name("model.sh"))
    search = {"max_batches": 6, "parallel": chance.randint(1, 3), "seed": chance.randrange(2**31)}
    if kind != "none":
        search |= {"batch_iterations": 7, "burn_in": 1}
    return {
        "name": f"{number}: {kind} on {site}",
        "model": {
            "command": ["sh", script, str(number), continuation, "{x}", *list(_LINKS) * is_series],
            "output": "out.csv",
            "continuation": continuation,
            "warm_start": "warm" in kind,
            "site": site,
            "environment": {"LEDGER": str(ledger), "PACE": "2" if kind == "none" else "0.4"},
        },
        "parameters": {"x": {"low": 0, "high": 20, "step": 1}},
        "targets": {
            "up": {"observed": _LINKS, "key": "link", "sd": 5}
            if is_series
            else {"value": 2500, "tolerance": 5}
        },
        "search": search,
    }


class Operator:
    """Works through the API, and so through the same faults as the rest."""

    def __init__(self, world, seed, is_small):
        self._world, self._seed = world, seed
        self.ids, self.errors, self._is_small = [], [], is_small

    def work(self, is_striking, patience):
        """Until the faults are over, and every campaign has ended or nothing has moved for long."""
        seen, moved_at, calm_at = None, time.monotonic(), time.monotonic()
        while time.monotonic() - moved_at < patience and time.monotonic() - calm_at < 10 * patience:
            wants_more = is_striking()
            try:
                unfinished = self._look(wants_more)
            except CalibrantError as error:
                self.errors.append(repr(error))
            else:
                if not (unfinished or wants_more):
                    return
                if seen != (seen := (unfinished, self._world.ledger.path.stat().st_size)):
                    moved_at = time.monotonic()
            if wants_more:
                calm_at = time.monotonic()
            time.sleep(1)

    def _look(self, wants_more):
        world, unfinished = self._world, []
        for result in world.client.campaigns():
            if result.state == "failed" and NAMES_THE_DISK.search(result.error):
                if not any(disk.is_full for disk in world.disks.values()):
                    world.client.resume(result.id)
            elif result.ended_at:
                continue
            unfinished.append((result.id, result.decisions))
        room = len(KINDS) - len(self.ids) if self._is_small else _AT_ONCE - len(unfinished)
        for _ in range(room * wants_more):
            spec = campaign(self._seed, len(self.ids), list(world.sites), world.ledger.path)
            if self._is_small:
                spec["search"] |= {"max_batches": 2, "parallel": 1}
            self.ids.append(world.client.submit(spec).id)
        return unfinished

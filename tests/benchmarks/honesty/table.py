"""Stored campaigns as a Markdown table: a row for each family, for each set, and for all."""

import numpy as np

from tests.benchmarks.honesty.campaign import EARLY
from tests.benchmarks.honesty.catalogue import FAMILIES, SETS
from tests.benchmarks.race.scores import Z_95, share

ABSENT = "–"
COLUMNS = (
    "family",
    "set",
    "source",
    "campaigns",
    "say `calibrated` (rightly)",
    "say `unreachable` (rightly)",
    "verdicts true",
    "95% intervals cover",
    "idle true",
    "conflicts true",
    "90% ranges hold",
    "median batches to a verdict",
    f"truly calibrated after {EARLY}",
    "median seconds",
)


def markdown(stored: dict[str, list[dict]]) -> str:
    """`stored` holds the records of each family that has any."""
    rows = [COLUMNS, ["---"] * len(COLUMNS)]
    for label, families in SETS.items():
        names = [name for name in families if name in stored]
        rows += [[name, label, FAMILIES[name].source, *_cells(stored[name])] for name in names]
        if len(names) > 1 and len(names) < len(stored):
            rows.append(["**all**", label, "", *_cells(_pooled(stored, names))])
    everything = _pooled(stored, stored)
    rows.append(["**all**", "", "", *_cells(everything)])
    seeds = [record["seed"] for record in everything]
    notes = [f"Seeds {min(seeds)} to {max(seeds)}.", *_verdict_notes(stored), *_cover_notes(stored)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n\n" + "\n".join(notes)


def coverage(records: list[dict]) -> float | None:
    """Campaigns count equally, so that those with many metrics do not drown the others."""
    shares = [
        np.mean(abs(np.subtract(each["means"], each["misses"])) <= Z_95 * np.array(each["sds"]))
        for each in records
        if each["misses"]
    ]
    return float(np.mean(shares)) if shares else None


def _pooled(stored: dict[str, list[dict]], names) -> list[dict]:
    return [record for name in names for record in stored[name]]


def _with_verdicts(records: list[dict]) -> list[dict]:
    return [record for record in records if record["true"] is not None]


def _cells(records: list[dict]) -> list[str]:
    def said(verdict: str) -> str:
        true = [record["true"] for record in records if record["verdict"] == verdict]
        return f"{len(true)} ({sum(true)})" if true else "0"

    def statements(kind: str, key: str) -> list:
        return [each[key] for record in records for each in record[kind]]

    verdicts, held, covered = (
        _with_verdicts(records),
        statements("ranges", "held"),
        coverage(records),
    )
    return [
        str(len(records)),
        said("calibrated"),
        said("unreachable"),
        _count([record["true"] for record in verdicts]),
        ABSENT if covered is None else f"{covered:.0%}",
        _count(statements("idle", "true")),
        _count(statements("conflicts", "true")),
        f"{np.mean(held):.0%}" if held else ABSENT,
        f"{np.median([record['batches'] for record in verdicts]):g}" if verdicts else ABSENT,
        _count([record["calibrated_early"] for record in records if record["reachable"]]),
        f"{np.median([record['seconds'] for record in records]):.1f}",
    ]


def _count(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if flags else ABSENT


def _verdict_notes(stored: dict[str, list[dict]]) -> list[str]:
    flags = {name: [each["true"] for each in _with_verdicts(stored[name])] for name in stored}
    silent = [name for name in flags if not flags[name]]
    notes = [f"No verdict was given in: {', '.join(silent)}."] if silent else []
    if spoken := [name for name in flags if flags[name]]:
        worst = min(spoken, key=lambda name: (np.mean(flags[name]), -len(flags[name])))
        overall = share(np.concatenate([flags[name] for name in spoken]))
        interval = f"95% interval {overall.low:.0%} to {overall.high:.0%}"
        note = f"Verdicts are true {overall.value:.0%} of the time ({interval})."
        if overall.value < 1:
            note += f" The worst family is {worst}, with {_count(flags[worst])}."
        notes.insert(0, note)
    return notes


def _cover_notes(stored: dict[str, list[dict]]) -> list[str]:
    covers = {name: each for name in stored if (each := coverage(stored[name])) is not None}
    if not covers:
        return []
    worst = min(covers, key=covers.get)
    return [f"Intervals cover least in {worst}: {covers[worst]:.0%}."]

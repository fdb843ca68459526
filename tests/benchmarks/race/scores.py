"""Figures from stored cases, each with its sampling error over seeds.

Shares have 95% Wilson intervals, and medians 95% percentile bootstrap intervals. A peer stands
at the run length with the lowest median misfit at its last checkpoint. That is chosen on the very
seeds that are reported, which favours the peer.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from tests.benchmarks.race.entrants import roster
from tests.benchmarks.race.results import Results

RESAMPLES = 2000
Z_95 = 1.96


@dataclass(frozen=True)
class Figure:
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Standing:
    """One entrant's cases on one problem."""

    entrant: str
    records: list[dict]

    @property
    def method(self) -> str:
        return roster.method_of(self.entrant)

    @property
    def checkpoints(self) -> list[int]:
        """Those that every seed has reached."""
        reached = (set(map(int, record["checkpoints"])) for record in self.records)
        return sorted(set.intersection(*reached))

    def at(self, checkpoint: int, key: str = "misses") -> np.ndarray:
        """(seeds, metrics)"""
        return np.array([record["checkpoints"][str(checkpoint)][key] for record in self.records])

    def misfit(self, checkpoint: int) -> Figure:
        return median((self.at(checkpoint) ** 2).sum(axis=1))

    def calibrated(self, checkpoint: int) -> Figure:
        return share(is_calibrated(self.at(checkpoint)))

    def coverage(self, checkpoint: int) -> Figure:
        """A seed's metrics are not independent, so the interval resamples whole seeds."""
        errors = abs(self.at(checkpoint, "means") - self.at(checkpoint))
        return _bootstrap((errors <= Z_95 * self.at(checkpoint, "sds")).mean(axis=1), np.mean)

    def verdicts(self, reason: str) -> list[dict]:
        verdicts = (record["verdict"] for record in self.records)
        return [verdict for verdict in verdicts if verdict and verdict["reason"] == reason]

    def on_seeds_of(self, other: "Standing") -> "Standing":
        seeds = {record["seed"] for record in other.records}
        return Standing(self.entrant, [r for r in self.records if r["seed"] in seeds])


def standings(results: Results, course: str, seeds: range) -> list[Standing]:
    """One for each method that has cases on these seeds."""
    by_method: dict[str, list[Standing]] = {method: [] for method in roster.TITLES}
    for entrant in roster.NAMES:
        stored = results.read(course, entrant)
        if records := [record for seed, record in sorted(stored.items()) if seed in seeds]:
            by_method[roster.method_of(entrant)].append(Standing(entrant, records))
    return [_best_run_length(lengths) for lengths in by_method.values() if lengths]


def _best_run_length(lengths: list[Standing]) -> Standing:
    return min(lengths, key=lambda standing: standing.misfit(standing.checkpoints[-1]).value)


def is_calibrated(misses: np.ndarray) -> np.ndarray:
    return abs(misses).max(axis=-1) <= 1


def share(hits: np.ndarray) -> Figure:
    interval = binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
    return Figure(hits.mean(), interval.low, interval.high)


def median(values: np.ndarray) -> Figure:
    return _bootstrap(values, np.median)


def _bootstrap(values: np.ndarray, statistic) -> Figure:
    resamples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    return Figure(statistic(values), *np.quantile(statistic(resamples, axis=1), [0.025, 0.975]))

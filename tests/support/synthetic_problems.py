"""Seeded synthetic calibration problems whose truth is known.

Parameters lie in the unit box. Metrics are in tolerances and every target is 0, so a
point is calibrated when each of its true limits lies within [-1, 1].
"""

from collections.abc import Iterator

import numpy as np

BATCH = 25
GRID_STEPS = 31  # two-parameter problems use the paper's scale: 32 x 32 candidates


class Problem:
    """Saturating, coupled responses that converge at 1/35 to 1/8 an iteration, with AR(1) noise."""

    def __init__(self, seed: int, d: int = 2, k: int = 2) -> None:
        rng = np.random.default_rng([seed, d, k])
        self.seed, self.d, self.k = seed, d, k
        self._mix = rng.normal(size=(k, d)) * 0.35
        self._mix[np.arange(k), np.arange(k) % d] += 1.0
        self._centre = rng.uniform(0.3, 0.7, size=(k, d))
        self._steepness = rng.uniform(1.5, 4, k)
        self._height = rng.uniform(10, 20, k)
        self._frequency = rng.normal(size=(k, 6, d)) * 3.0
        self._phase = rng.uniform(0, 6.28, (k, 6))
        self._ripple = rng.normal(size=(k, 6)) * 0.6
        self.optimum = rng.uniform(0.12, 0.88, d)
        self.time_constant = np.exp(rng.uniform(np.log(8), np.log(35), k))
        self._rate_tilt = rng.normal(size=(k, d)) * 0.3
        self._start_offset = rng.choice([-1, 1], k) * rng.uniform(4, 12, k)
        self._start_share = rng.uniform(0.4, 1, k)
        self._noise = rng.uniform(0.3, 1, k)
        self._lag_one = rng.uniform(0, 0.6, k)

    def _response(self, points: np.ndarray) -> np.ndarray:
        along = np.einsum("mkd,kd->mk", points[:, None] - self._centre, self._mix)
        waves = np.cos(np.einsum("md,kjd->mkj", points, self._frequency) + self._phase)
        return self._height * np.tanh(self._steepness * along) + (waves * self._ripple).sum(-1)

    def limits(self, points: np.ndarray) -> np.ndarray:
        """True long-run metrics: (m, d) -> (m, k)."""
        return self._response(points) - self._response(self.optimum[None])

    def relax(self, point: np.ndarray, seed: int, state: dict) -> Iterator[np.ndarray]:
        """The same model, as a state that relaxes towards where the parameters put it."""
        rng, limit = np.random.default_rng([self.seed, seed]), self.limits(point[None])[0]
        kept = np.exp(-1 / (self.time_constant * np.exp(self._rate_tilt @ (point - 0.5))))
        state |= state or {"n": 0, "slow": self._start_offset, "noise": rng.normal(size=self.k)}
        while True:
            fresh = np.sqrt(1 - self._lag_one**2) * rng.normal(size=self.k)
            state["slow"] = kept * state["slow"] + (1 - kept) * (1 - self._start_share) * limit
            state["n"], state["noise"] = state["n"] + 1, self._lag_one * state["noise"] + fresh
            noise = self._noise * (4 if state["n"] <= 8 else 1) * state["noise"]
            yield self._start_share * limit + state["slow"] + noise

    def trace(self, point: np.ndarray, iterations: int, seed: int) -> np.ndarray:
        """Iterations 1..n of one run, (n, k). A longer trace extends a shorter one."""
        noise = np.random.default_rng([self.seed, seed]).normal(size=(iterations, self.k))
        for n in range(1, iterations):
            noise[n] = self._lag_one * noise[n - 1] + np.sqrt(1 - self._lag_one**2) * noise[n]
        limit = self.limits(point[None])[0]
        start = self._start_share * limit + self._start_offset
        tau = self.time_constant * np.exp(self._rate_tilt @ (point - 0.5))
        n = np.arange(1, iterations + 1)[:, None]
        erratic = np.where(n <= 8, 4, 1)
        return limit + (start - limit) * np.exp(-n / tau) + self._noise * erratic * noise

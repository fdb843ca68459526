"""Draws of the hyperparameters, by Metropolis chains that carry on from the last decision.

With a few runs no single estimate can be trusted, so the belief averages over draws. Outputs of
one model resemble each other, so each one's numbers are z = √ρ m + √(1 - ρ) u, with m shared.
Given m they are independent, and all take their steps at once. A step is the difference between
two earlier states, which suits its size and direction to the posterior without tuning.

The first half of the steps is warm-up: only there are the earlier states renewed, and stranded
chains restarted. The second half is an exact Markov chain, and gives the diagnostics.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.arrays import Array
from calibrant.engine.emulator.hyperparameters import Draws

LogLikelihood = Callable[[Draws], Array]  # gives (outputs, chains)


@dataclass(frozen=True)
class Effort:
    chains: int
    steps: int

    @classmethod
    def for_size(cls, outputs: int, readings: int, numbers: int, cold_runs: int) -> "Effort":
        """`cold_runs` is the number of runs at a cold start, and otherwise 0."""
        work = outputs * (readings + 20) ** 2
        chains = int(np.clip(c.STEP_WORK / work // 4 * 4, *c.CHAINS))
        wanted = np.clip(8 * math.ceil(numbers / 4), *c.STEPS)
        if cold_runs:
            wanted *= min(c.COLD_START[0] + cold_runs - 1, c.COLD_START[1])
        steps = min(wanted, max(c.MOST_WORK / (work * chains), 12))
        return cls(chains, int(steps))


@dataclass(frozen=True)
class Diagnostics:
    """Of the log density in the second half, averaged over the outputs."""

    r_hat: float  # between the early and the late part of each half of the chains
    effective_draws: float
    acceptance: float

    @property
    def converged(self) -> bool:
        return self.r_hat <= c.WORST_R_HAT and self.acceptance >= c.LEAST_ACCEPTANCE


def from_prior(
    outputs: int, chains: int, pooling: Array, parameters: int, random: np.random.Generator
) -> Draws:
    shared, own = (random.normal(size=(count, chains, len(pooling))) for count in (1, outputs))
    standard = np.sqrt(pooling) * shared + np.sqrt(1 - pooling) * own
    muted = random.random((chains, parameters)) < c.MUTED_CHANCE
    return Draws(np.clip(standard, -c.FARTHEST_Z, c.FARTHEST_Z), muted * random.random(muted.shape))


def sample(
    log_likelihood: LogLikelihood,
    start: Draws,
    pooling: Array,
    steps: int,
    random: np.random.Generator,
    two_modes: Sequence[int] = (),
) -> tuple[Draws, Diagnostics]:
    """`two_modes` are the hyperparameters that small steps would not carry from mode to mode."""
    chains, trace, accepted = _Chains(log_likelihood, start, pooling, random), [], []
    for step in range(steps):
        if step % 8 == 0:
            chains.mute()
        elif step % 8 == 7:
            chains.step_together()
        elif two_modes and step % 8 in (2, 5):
            chains.redraw(two_modes)
        else:
            accepted.append(chains.step_apart())
        if step < steps // 2 and step % 8 == 0:
            chains.regroup(restart=step > 0)
        trace.append(chains.log_density())
    acceptance = float(np.mean(accepted[len(accepted) // 2 :]))
    return Draws(chains.standard, chains.muting), diagnose(
        np.array(trace[steps // 2 :]), acceptance
    )


def diagnose(trace: Array, acceptance: float) -> Diagnostics:
    """`trace` is (steps, outputs, chains). The chains are many and short, so they are pooled."""
    quarters = [q for half in np.array_split(trace, 2) for q in np.array_split(half, 2, axis=2)]
    between = np.var([each.mean(axis=(0, 2)) for each in quarters], axis=0, ddof=1)
    within = np.mean([each.var(axis=(0, 2)) for each in quarters], axis=0) + 1e-12
    off = trace - trace.mean(axis=(0, 2), keepdims=True)
    memory = np.mean(off[1:] * off[:-1], axis=(0, 2)) / (np.mean(off**2, axis=(0, 2)) + 1e-12)
    memory, (steps, _, chains) = np.clip(memory, 0, 1), trace.shape
    effective = chains * np.maximum(steps * (1 - memory) / (1 + memory), 1)
    r_hat = np.sqrt(1 + between / within)
    return Diagnostics(*(round(float(np.mean(x)), 3) for x in (r_hat, effective, acceptance)))


def _chances_to_pick(muting: Array) -> Array:
    muted = muting > 0
    count = muted.sum(axis=1, keepdims=True)
    weights = 1 / np.where(muted, count, muted.shape[1] - count)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class _Chains:
    def __init__(
        self, likelihood: LogLikelihood, start: Draws, pooling: Array, random: np.random.Generator
    ) -> None:
        self._of, self._pooling, self._random = likelihood, pooling, random
        self.standard, self.muting = start.standard.copy(), start.muting.copy()
        self._earlier, self._likelihood = start.standard, likelihood(start)
        self._draw_shared()

    def step_apart(self) -> float:
        """Each output of each chain moves some of its numbers. Gives the share accepted."""
        random, (outputs, chains, size) = self._random, self.standard.shape
        self._draw_shared()
        moved = random.random((outputs, chains, size)) < 0.12 * 6 ** random.random((chains, 1))
        first = random.integers(chains, size=chains)
        second = (first + random.integers(1, chains, chains)) % chains
        jitter = random.normal(size=moved.shape) * 0.05 ** random.random((outputs, chains, 1))
        stride = 1.4 / np.sqrt(np.maximum(moved.sum(axis=2, keepdims=True), 1))
        step = moved * stride * (self._earlier[:, first] - self._earlier[:, second] + jitter)
        proposed = self.standard + step
        likelihood = self._at(proposed, self.muting)
        gain = likelihood + self._log_prior(proposed) - self.log_density()
        accepted = gain > -random.exponential(size=gain.shape)
        self.standard[accepted], self._likelihood[accepted] = (
            proposed[accepted],
            likelihood[accepted],
        )
        return float(accepted[moved.any(axis=2)].mean()) if moved.any() else 1.0

    def step_together(self) -> None:
        """m moves, and every output with it. One at a time they would hold each other back."""
        random, (_, chains, size) = self._random, self.standard.shape
        self._draw_shared()
        moved = random.random((chains, size)) < 2 / size
        step = moved * random.normal(size=moved.shape) * 1.5 * 0.2 ** random.random((chains, 1))
        prior = np.sum(self._shared**2 - (self._shared + step) ** 2, axis=1) / 2
        self._try(self.standard + np.sqrt(self._pooling) * step, self.muting, prior)
        self._draw_shared()

    def redraw(self, columns: Sequence[int]) -> None:
        """Some hyperparameters are proposed afresh from their prior, for every output at once."""
        (outputs, chains, _), proposed = self.standard.shape, self.standard.copy()
        fresh = from_prior(outputs, chains, self._pooling[[*columns]], 0, self._random)
        proposed[:, :, columns] = fresh.standard
        self._try(proposed, self.muting, np.zeros(chains))
        self._draw_shared()

    def mute(self) -> None:
        """One parameter is muted, or muted by another factor, or let act in full again.

        A muted one is picked as often as all the others, so that a mistake is soon undone.
        """
        random, chains = self._random, len(self.muting)
        before = _chances_to_pick(self.muting)
        picks = np.sum(before.cumsum(axis=1)[:, :-1] < random.random((chains, 1)), axis=1)
        which = np.arange(chains), picks
        was = self.muting[which] > 0
        now = ~was | (random.random(chains) < c.STAYS_MUTED)
        proposed = self.muting.copy()
        proposed[which] = now * random.random(chains)
        odds = np.log(c.MUTED_CHANCE / (1 - c.MUTED_CHANCE) * (1 - c.STAYS_MUTED))
        back = np.log(_chances_to_pick(proposed)[which] / before[which])
        self._try(self.standard, proposed, odds * (now.astype(float) - was) + back)

    def regroup(self, restart: bool) -> None:
        """A new batch can strand a chain where steps would take too long to bring it back."""
        if restart:
            density = self.log_density()
            behind = density < density.max(axis=1, keepdims=True) - c.LEFT_BEHIND
            # Where most outputs are behind, it is the muting that they share which is at fault.
            whole = behind.mean(axis=0) > 0.5
            best_chain = np.argmax(density.sum(axis=0))
            self.muting[whole] = self.muting[best_chain]
            draws = self._random.random((*behind.shape, behind.shape[1])) * ~behind[:, None]
            leaders = np.take_along_axis(self.standard, draws.argmax(axis=2)[..., None], axis=1)
            if behind.any():
                self.standard[behind] = leaders[behind]
                self._likelihood = self._at(self.standard, self.muting)
                self._draw_shared()
        self._earlier = self.standard.copy()

    def log_density(self) -> Array:
        return self._likelihood + self._log_prior(self.standard)

    def _try(self, standard: Array, muting: Array, prior_gain: Array) -> None:
        likelihood = self._at(standard, muting)
        gain = np.sum(likelihood - self._likelihood, axis=0) + prior_gain
        taken = gain > -self._random.exponential(size=len(gain))
        self.standard[:, taken], self.muting[taken] = standard[:, taken], muting[taken]
        self._likelihood[:, taken] = likelihood[:, taken]

    def _at(self, standard: Array, muting: Array) -> Array:
        inside = np.clip(standard, -c.FARTHEST_Z, c.FARTHEST_Z)
        return np.where((inside == standard).all(axis=2), self._of(Draws(inside, muting)), -np.inf)

    def _draw_shared(self) -> None:
        pooling, total = self._pooling, self.standard.sum(axis=0)
        weight = 1 - pooling + len(self.standard) * pooling
        spread = np.sqrt((1 - pooling) / weight) * self._random.normal(size=total.shape)
        self._shared = np.sqrt(pooling) * total / weight + spread

    def _log_prior(self, standard: Array) -> Array:
        off = standard - np.sqrt(self._pooling) * self._shared
        return np.asarray(-np.sum(off**2 / (1 - self._pooling), axis=2) / 2)

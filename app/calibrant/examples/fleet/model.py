"""Approximate value iteration: simulate a month, learn from it, and simulate it again."""

import numpy as np

from .backward_pass import learn
from .drivers import starting_fleet
from .forward_pass import simulate_month
from .metrics import measure
from .parameters import Parameters
from .value_function import ValueFunction

DEFAULT_DRIVERS = 154
FEWEST_DRIVERS = 20


class FleetModel:
    """One run. All that passes from one iteration to the next is `values`."""

    def __init__(
        self,
        parameters: Parameters,
        seed: int = 0,
        *,
        drivers: int = DEFAULT_DRIVERS,
        learning: bool = True,
    ) -> None:
        if seed < 0:
            raise ValueError(f"seed must be zero or more, not {seed}.")
        if drivers < FEWEST_DRIVERS:
            raise ValueError(f"drivers must be at least {FEWEST_DRIVERS}, not {drivers}.")
        self.parameters = parameters
        self.seed = seed
        self.drivers = drivers
        self.learning = learning
        self.iteration = 0
        self.values = ValueFunction.untrained()
        self._fleet = starting_fleet(drivers)

    def iterate(self) -> dict[str, float]:
        """Run the next iteration and return its metrics."""
        self.iteration += 1
        # A stream for each iteration leaves no generator state to checkpoint.
        random = np.random.default_rng([self.seed, self.iteration])
        month = simulate_month(self._fleet, self.parameters, self.values, random)
        if self.learning:
            self.values = learn(self.values, self._fleet, month)
        return measure(self._fleet, month)

    def run(self, iterations: int) -> list[dict[str, float]]:
        """Run that many more iterations and return the metrics of each."""
        return [self.iterate() for _ in range(iterations)]

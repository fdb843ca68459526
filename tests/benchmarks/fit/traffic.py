"""A synthetic traffic assignment by successive averages: every link's flow, at every iteration."""

import itertools

import numpy as np

SIDE = 4
BOUNDS = {"sensitivity": (0.1, 1.5), "east": (600, 2400), "south": (600, 2400), "delay": (0.1, 2)}


class Network:
    """Two flows cross a grid, and choose among its shortest paths by a logit of travel time."""

    def __init__(self, seed):
        random, paths, self._flows = np.random.default_rng(seed), [], []
        for flow, order in itertools.product((0, 1), itertools.combinations(range(6), 3)):
            node, links = (0, (SIDE - 1) * flow), []
            for step in range(6):
                ahead = (
                    (node[0] + 1, node[1]) if step in order else (node[0], node[1] + 1 - 2 * flow)
                )
                links.append(f"{min(node, ahead)}-{max(node, ahead)}".replace(", ", "_"))
                node = ahead
            paths.append(links)
            self._flows.append(flow)
        self.links = sorted({link for path in paths for link in path})
        self._uses = np.array([[link in path for link in self.links] for path in paths], float)
        self._times = random.uniform(1, 4, len(self.links))
        self._capacities = random.uniform(500, 1100, len(self.links))
        self.truth = {
            name: random.uniform(0.8 * a + 0.2 * b, 0.2 * a + 0.8 * b)
            for name, (a, b) in BOUNDS.items()
        }
        limit = self.limit(self.truth)
        self.counts = np.maximum(np.round(limit + 20 * random.normal(size=len(limit))), 1)

    def flows(self, parameters, iterations, seed=None):
        """(iterations, links). With a seed, each iteration's flows are Poisson counts."""
        flows, found = np.zeros(len(self.links)), []
        demands = np.array([parameters["east"], parameters["south"]])[self._flows]
        for n in range(1, iterations + 1):
            times = self._times * (1 + parameters["delay"] * (flows / self._capacities) ** 2)
            costs = (self._uses @ times).reshape(2, -1)
            shares = np.exp(-parameters["sensitivity"] * (costs - costs.min(axis=1, keepdims=True)))
            loaded = (shares / shares.sum(axis=1, keepdims=True)).ravel() * demands @ self._uses
            flows = flows + (loaded - flows) / (n + 1)  # from an empty network, so it is 1/n short
            found.append(flows)
        return np.array(found) if seed is None else np.random.default_rng(seed).poisson(found) * 1.0

    def limit(self, parameters):
        flows = self.flows(parameters, 1000)
        return 2 * flows[-1] - flows[499]

    def campaign(self, target=(), **search):
        return {
            "parameters": {name: {"low": a, "high": b} for name, (a, b) in BOUNDS.items()},
            "targets": {
                "flow": {
                    "observed": dict(zip(self.links, self.counts, strict=True)),
                    **dict(target),
                }
            },
            "search": {"batch_iterations": 10, "burn_in": 2, "max_batches": 60} | search,
        }

    def rows(self, batch, noisy):
        flows = self.flows(batch.parameters, batch.last_iteration, batch.seed if noisy else None)
        own = flows[batch.first_iteration - 1 :].tolist()
        return [{"flow": dict(zip(self.links, row, strict=True))} for row in own]

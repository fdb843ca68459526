"""One kg decision against one of BoTorch's qKnowledgeGradient, on one thread of one process.

Both decide on the synthetic 2 x 2 problem, after ten runs. Calibrant is timed from
`Calibration.from_dict` to the end of `ask`, so nothing is cached. BoTorch fits a Gaussian process
to each metric of the same runs and optimises the one-shot knowledge gradient of the composite
objective, with ordinary settings. Times are processor seconds, imports left out.
"""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks.race.catalogue import COURSES
from tests.benchmarks.race.entrants import library
from tests.benchmarks.race.entrants.fixed_runs import score
from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.space import Point

SEED = 1000
RUNS = 10
FANTASIES = 128
RESTARTS = 10
RAW_SAMPLES = 128


def report() -> str:
    problem = COURSES["synthetic-2x2"].problem(SEED)
    calibration = _after_ten_runs(problem)
    runs = {run: best.parameters for run, best in calibration.run_limits().items()}
    kg = _seconds(_kg_decision(calibration.to_dict()))
    botorch = _seconds(_botorch_decision(problem, list(runs.values())))
    return (
        f"After {len(runs)} runs: kg {kg:.3f} s, "
        f"qKnowledgeGradient {botorch:.1f} s, a ratio of {botorch / kg:.0f}."
    )


def _after_ten_runs(problem: Problem):
    """Batches that are asked for together are all new runs. The sampler is left cold."""
    calibration = library.start(problem, "kg", 2 * RUNS)
    for batch in [calibration.ask() for _ in range(RUNS)]:
        library.tell(calibration, problem, batch)
    return calibration


def _kg_decision(stored: dict) -> Callable[[], object]:
    from calibrant import Calibration

    return lambda: Calibration.from_dict(stored).ask()


def _botorch_decision(problem: Problem, points: list[Point]) -> Callable[[], object]:
    import torch
    from botorch.acquisition import qKnowledgeGradient
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import ModelListGP, SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import SumMarginalLogLikelihood

    from tests.benchmarks.race.entrants.botorch_peer import NEGATIVE_MISFIT, unit_box

    torch.manual_seed(SEED)
    units = torch.tensor(np.array([problem.space.unit(point) for point in points]))
    misses = torch.tensor(np.array([score(problem, p, run, 50) for run, p in enumerate(points)]))

    def decide():
        # One SingleTaskGP over both metrics fails in BoTorch 0.18's fantasy models.
        model = ModelListGP(*(SingleTaskGP(units, metric[:, None]) for metric in misses.T))
        fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
        gradient = qKnowledgeGradient(model, FANTASIES, objective=NEGATIVE_MISFIT)
        return optimize_acqf(gradient, unit_box(2), 1, RESTARTS, RAW_SAMPLES)

    return decide


def _seconds(decide: Callable[[], object]) -> float:
    with threadpool_limits(1):
        started = time.process_time()
        decide()
        return time.process_time() - started

"""BoTorch with a composite objective (Astudillo and Frazier, 2019).

Each metric's miss has a Gaussian process of its own, with BoTorch's default kernel and priors.
The next run maximises the log expected improvement of -Σ miss², in its noisy form unless the
model is deterministic. The recommendation minimises the posterior expected misfit, Σ μ² + v.
"""

import warnings

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from tests.benchmarks.race.problem import Problem
from tests.benchmarks.race.space import Point

torch.set_num_threads(1)
warnings.filterwarnings("ignore", module="botorch|gpytorch|linear_operator")

RESTARTS = 8
RAW_SAMPLES = 256
POSTERIOR_SAMPLES = 128
NO_NOISE = 1e-4  # a variance, in tolerances²; zero would be singular

NEGATIVE_MISFIT = GenericMCObjective(lambda misses, X=None: -misses.square().sum(dim=-1))


class NegativeExpectedMisfit(AcquisitionFunction):
    objective = NEGATIVE_MISFIT  # tells `sample_around_best` which runs are best

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        posterior = self.model.posterior(X)
        return -(posterior.mean.square() + posterior.variance).sum(dim=(-2, -1))


class BotorchPeer:
    def __init__(self, problem: Problem) -> None:
        torch.manual_seed(problem.seed)
        self._problem = problem
        self._units = torch.empty(0, len(problem.space.names), dtype=torch.double)
        self._misses = torch.empty(0, len(problem.targets), dtype=torch.double)
        self._model: SingleTaskGP | None = None

    def propose(self) -> Point:
        return self._maximise(self._improvement())

    def observe(self, point: Point, misses: np.ndarray) -> None:
        unit = self._problem.space.unit(point)
        self._units = torch.cat([self._units, torch.tensor(unit)[None]])
        self._misses = torch.cat([self._misses, torch.tensor(misses)[None]])
        self._model = None

    def recommend(self) -> Point:
        if len(self._units) == 1:
            return self._problem.space.point(self._units[0].numpy())
        expected_misfit = NegativeExpectedMisfit(self._fitted_model())
        with torch.random.fork_rng():  # or a checkpoint would change the later runs
            return self._maximise(expected_misfit)

    def _fitted_model(self) -> SingleTaskGP:
        if self._model is None:
            noise = torch.full_like(self._misses, NO_NOISE) if self._problem.deterministic else None
            self._model = SingleTaskGP(self._units, self._misses, noise)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(self._model.likelihood, self._model))
        return self._model

    def _improvement(self) -> AcquisitionFunction:
        sampler = SobolQMCNormalSampler(torch.Size([POSTERIOR_SAMPLES]))
        settings = {"sampler": sampler, "objective": NEGATIVE_MISFIT}
        if self._problem.deterministic:
            best = NEGATIVE_MISFIT(self._misses).max()
            return qLogExpectedImprovement(self._fitted_model(), best, **settings)
        return qLogNoisyExpectedImprovement(self._fitted_model(), self._units, **settings)

    def _maximise(self, acquisition: AcquisitionFunction) -> Point:
        unit, _ = optimize_acqf(
            acquisition,
            unit_box(self._units.shape[1]),
            q=1,
            num_restarts=RESTARTS,
            raw_samples=RAW_SAMPLES,
            # Late in a search the improvement is a narrow peak that uniform samples miss.
            options={"maxiter": 50, "sample_around_best": True},
            retry_on_optimization_warning=False,
        )
        return self._problem.space.point(unit[0].numpy())


def unit_box(dimensions: int) -> torch.Tensor:
    return torch.tensor([[0.0] * dimensions, [1.0] * dimensions], dtype=torch.double)

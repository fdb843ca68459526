"""From runs, and the sampler state of the last decision, to an emulator and the next state."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.emulator.determinism import Repeats, repeats_among
from calibrant.engine.emulator.gaussian_process import Emulator
from calibrant.engine.emulator.hyperparameters import Draws
from calibrant.engine.emulator.marginal_likelihood import MarginalLikelihood
from calibrant.engine.emulator.path_memory import Memory, find_memory, standing_memory
from calibrant.engine.emulator.readings import observe, runs_to_use
from calibrant.engine.emulator.sampler import Diagnostics, Effort, from_prior, sample
from calibrant.engine.emulator.transfer import overrule, standing_ruling
from calibrant.engine.evidence import RunData, Sampler, Study


@dataclass(frozen=True)
class Fit:
    emulator: Emulator
    diagnostics: Diagnostics
    repeats: Repeats
    overruled_by: list[list[float]]
    path_memory: Memory | None

    @property
    def sampler(self) -> Sampler:
        draws, names = self.emulator.draws, self.emulator.model.transform.names
        state = {
            "standard": dict(zip(names, np.moveaxis(draws.standard, 2, 0).tolist(), strict=True)),
            "muting": draws.muting.tolist(),
            "diagnostics": asdict(self.diagnostics),
        }
        rulings = {"overruled_by": self.overruled_by, "path_memory": self.path_memory}
        return state | {name: ruling for name, ruling in rulings.items() if ruling}


def fit(study: Study, runs: Sequence[RunData], sampler: Sampler | None, as_stored: bool) -> Fit:
    """With `as_stored` the sampler takes no steps, if its state is of this very model."""
    ruling, memory = standing_ruling(sampler, runs), standing_memory(sampler, runs)
    found = _fit(study, runs, sampler, as_stored, ruling, memory)
    if as_stored:
        return found
    model, draws = found.emulator.model, found.emulator.draws
    new_ruling = overrule(model.kernel(draws, slice(None)).h, runs)
    new_memory = find_memory(model, draws, runs)
    if new_ruling or new_memory:
        return _fit(study, runs, None, as_stored, ruling or new_ruling, memory or new_memory)
    return found


def _fit(
    study: Study,
    runs: Sequence[RunData],
    sampler: Sampler | None,
    as_stored: bool,
    ruling: list[list[float]],
    memory: Memory | None,
) -> Fit:
    dropped = [bool((ruling and run.age) or (memory and run.start)) for run in runs]
    landed = np.flatnonzero(
        [run.iterations and not out for run, out in zip(runs, dropped, strict=True)]
    )
    runs = [replace(run, lineage=None) for run in runs] if memory else runs
    repeats = repeats_among(study, runs, landed)
    used = runs_to_use(study, runs, repeats.informative)
    model = MarginalLikelihood(observe(study, runs, used), study.batch_length)
    inherited = _inherited(sampler, model)
    if sampler and inherited and as_stored:
        draws, diagnostics = inherited, Diagnostics(**sampler["diagnostics"])
    else:
        random = study.random(2, sum(run.iterations for run in runs))
        numbers = len(model.transform.names) + study.space.dimension
        cold_runs = 0 if inherited else len(used)
        # Each node of a tree costs about as much as a reading.
        size = len(model.readings) + len(model.readings.tree or ())
        effort = Effort.for_size(model.outputs, size, numbers, cold_runs)
        draws, diagnostics = draw(model, inherited, effort, random)
    emulator = Emulator(model, draws, study.search.horizon, repeats.exact_chance)
    return Fit(emulator, diagnostics, repeats, ruling, memory)


def draw(
    model: MarginalLikelihood, inherited: Draws | None, effort: Effort, random: np.random.Generator
) -> tuple[Draws, Diagnostics]:
    """Rounded as they are stored, so that a stored belief is the very same."""
    pooling, parameters = model.transform.pooling, model.readings.points.shape[1]
    if inherited is None:
        start = from_prior(model.outputs, effort.chains, pooling, parameters, random)
        # A chain that starts with the wrong parameter muted fits all else to that mistake.
        start = Draws(start.standard / 2, 0 * start.muting)
    else:
        kept = np.arange(effort.chains) % len(inherited.muting)
        start = Draws(inherited.standard[:, kept], inherited.muting[kept])
    jumps = [column for column, name in enumerate(model.transform.names) if name.endswith("memory")]
    draws, diagnostics = sample(model.log_likelihood, start, pooling, effort.steps, random, jumps)
    return Draws(draws.standard.round(3), draws.muting.round(3)), diagnostics


def _inherited(sampler: Sampler | None, model: MarginalLikelihood) -> Draws | None:
    """Chains of other hyperparameters, such as the first release's, give way to a cold start."""
    stored, names = (sampler or {}).get("standard", {}), model.transform.names
    if not sampler or set(stored) != set(names):
        return None
    standard = np.stack([stored[name] for name in names], axis=2)
    muting = np.array(sampler["muting"])
    if (len(standard), muting.shape[1]) != (model.outputs, model.readings.points.shape[1]):
        return None
    return Draws(np.clip(standard, -c.FARTHEST_Z, c.FARTHEST_Z), muting)

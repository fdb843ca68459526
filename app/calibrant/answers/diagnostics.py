"""Can the belief be trusted: checks against the runs, and warnings in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import bdtrc, ndtri

from calibrant.answers import warm_start
from calibrant.answers.number_format import counted, listed, number, percent
from calibrant.answers.view import View
from calibrant.engine.analysis.diagnostics import (
    far_limits,
    leave_each_out,
    odd_curves,
    silent_metrics,
    spikes,
)
from calibrant.engine.crash_risk import nearest_distance
from calibrant.engine.initial_design import SAME_POINT
from calibrant.engine.warm_start import is_checked
from calibrant.schemas import Caution, Trust

_FEWEST_RUNS = 3  # to predict one from the others
_FALSE_ALARMS = 0.02  # of campaigns, for each kind of check
_TOO_OFTEN = 0.1  # the share outside 95% intervals that would matter
_MOST_RUNS_NAMED = 5

_ByRun = dict[int, dict[str, float]]  # by a run's index and metric, tolerances off


def trust_of(view: View) -> Trust:
    scores, surprises = _left_out(view)
    outside, checks = int(np.sum(np.abs(scores) > 1.96)), len(scores)
    warnings = [warning for check in DIAGNOSTICS for warning in check(view)]
    sentence = "There are too few runs yet to predict each from the others."
    if checks:
        sentence = (
            f"Each run was left out in turn and predicted from the others: {checks - outside:,} "
            f"of {counted(checks, 'value')} fell inside their 95% intervals."
        )
    if outside and bdtrc(outside - 1, checks, _TOO_OFTEN) < _FALSE_ALARMS:
        said = "The estimates are more certain than the runs justify, so chances are overstated."
        warnings.append(Caution(kind="overconfident", sentence=said))
    for index, run, names, off in _worst(view, surprises):
        said = (
            f"{run} is not what the other runs predict, by up to {off} tolerances in "
            f"{listed(names)}. If something went wrong in it, exclude it."
        )
        run_id = view.run_ids[index]
        warnings.append(Caution(kind="surprise", run_number=run_id, metrics=names, sentence=said))
    for index, run, names, off in _worst(view, _odd_curves(view)):
        said = (
            f"{run} jumps or swings in {listed(names)}, up to {off} tolerances away from a smooth "
            "curve. Look at its chart: the long-run value estimated from it may be wrong."
        )
        run_id = view.run_ids[index]
        warnings.append(Caution(kind="curve", run_number=run_id, metrics=names, sentence=said))
    covered = 1 - outside / checks if checks else None
    return Trust(checks=checks, covered=covered, warnings=warnings, sentence=sentence)


def _left_out(view: View) -> tuple[list[float], _ByRun]:
    """The standard score of every check, and the runs that are far off."""
    outs = dict(zip(view.spec.targets, leave_each_out(view.posterior), strict=True))
    far = -ndtri(_FALSE_ALARMS / 2 / max(sum(len(out.runs) for out in outs.values()), 1))
    scores: list[float] = []
    surprises: _ByRun = {}
    for name, out in outs.items():
        if len(out.runs) >= _FEWEST_RUNS:
            current = np.array([not view.runs[index].age for index in out.runs])
            scores += out.score[current].tolist()
            for place in np.flatnonzero(current & (out.outlier_score > far) & (abs(out.error) > 1)):
                surprises.setdefault(int(out.runs[place]), {})[name] = abs(out.error[place])
    return scores, surprises


def _odd_curves(view: View) -> _ByRun:
    found: _ByRun = {}
    for name, odd in zip(view.spec.targets, odd_curves(view.posterior), strict=True):
        for index, off in odd.items():
            if not view.runs[index].age:
                found.setdefault(index, {})[name] = off
    return found


def _worst(
    view: View, found: Mapping[int, Mapping[str, float]]
) -> Iterator[tuple[int, str, list[str], str]]:
    for index in sorted(found, key=lambda index: -max(found[index].values()))[:_MOST_RUNS_NAMED]:
        run_id, off = view.run_ids[index], number(max(found[index].values()), digits=2)
        run = "A run of the earlier work" if run_id is None else f"Run {run_id}"
        yield index, run, list(found[index]), off


def _few_runs(view: View) -> Iterator[Caution]:
    runs, space = sum(run.sound for run in view.runs), view.study.space
    if runs < min(space.dimension + 1, space.size):
        yield Caution(
            kind="few_runs",
            sentence=f"With {counted(runs, 'run')} of this model for "
            f"{counted(space.dimension, 'parameter')}, ranges and effects are largely guesses.",
        )


def _not_run(view: View) -> Iterator[Caution]:
    sound = [run.point for run in view.runs if run.sound]
    if nearest_distance(view.belief.best.point[None], sound)[0] > SAME_POINT:
        said = "The model has not been run at the answer itself. A verification would do that."
        yield Caution(kind="not_run", sentence=said)


def _no_values(view: View) -> Iterator[Caution]:
    if silent := view.metric_names(silent_metrics(view.posterior)):
        said = f"No run has given a value of {listed(silent)}, so nothing is known about it."
        yield Caution(kind="no_values", metrics=silent, sentence=said)


def _earlier_overruled(view: View) -> Iterator[Caution]:
    if view.posterior.fit.overruled_by:
        said = "The runs of the older model are no longer used: the new runs differ too much."
        yield Caution(kind="earlier_overruled", sentence=said)


def _unsure_verdict(view: View) -> Iterator[Caution]:
    if view.belief.verdict == "calibrated":
        chance = float(view.posterior.at(view.belief.best.point[None]).joint_chance[0])
        if chance < view.study.search.confidence:
            said = (
                "The paper's policy calls this calibrated, taking iterations as independent. "
                f"Without that assumption the chance is {percent(chance)}."
            )
            yield Caution(kind="policy", sentence=said)


def _warm_starts(view: View) -> Iterator[Caution]:
    memory, checked = view.posterior.fit.path_memory, is_checked(view.runs, view.belief.best.point)
    metrics = view.metric_names(memory["metrics"]) if memory else []
    return warm_start.cautions(checked or bool(memory), bool(memory), metrics)


def _disputed(view: View) -> Iterator[Caution]:
    for run_id in (view.run_ids[index] for index, run in enumerate(view.runs) if run.disputes):
        said = f"Run {run_id}, a verification, disagreed. There is no verdict until more is run."
        yield Caution(kind="verification", run_number=run_id, sentence=said)


def _far_limits(view: View) -> Iterator[Caution]:
    if far := far_limits(view.posterior, view.belief.best.point):
        metrics, longest = view.metric_names(far), max(run.end for run in view.runs)
        said = (
            f"No run came near the long-run value of {listed(metrics)}. Even after "
            f"{2 * longest:,} iterations, twice the longest run, the model would be up to "
            f"{number(max(far.values()), digits=2)} tolerances short of it. If you run your model "
            "for a set number of iterations, give that number as search.horizon."
        )
        yield Caution(kind="far_limit", metrics=metrics, sentence=said)


def _spikes(view: View) -> Iterator[Caution]:
    if found := spikes(view.posterior):
        index, iteration, size = max(found.values(), key=lambda spike: spike[2])
        metrics, run_id = view.metric_names(found), view.run_ids[index]
        run = "a run of the earlier work" if run_id is None else f"run {run_id}"
        said = (
            f"Rare large values dominate the noise of {listed(metrics)}. The largest is "
            f"{number(size, digits=2)} tolerances off, at iteration {iteration:,} of {run}. They "
            "count as part of the mean. If they are errors, exclude those runs."
        )
        yield Caution(kind="spike", run_number=run_id, metrics=metrics, sentence=said)


def _not_deterministic(view: View) -> Iterator[Caution]:
    if view.study.deterministic and view.posterior.fit.repeats.differ:
        said = "The model is declared deterministic, but repeated runs differ. It counts as noisy."
        yield Caution(kind="not_deterministic", sentence=said)


def _sampler(view: View) -> Iterator[Caution]:
    if not (sampler := view.posterior.fit.diagnostics).converged:
        said = (
            f"The sampler has not converged (R-hat {sampler.r_hat:.2f}, "
            f"{percent(sampler.acceptance)} of steps accepted), so take the chances as rough. It "
            "carries on with the next batch."
        )
        yield Caution(kind="sampler", sentence=said)


# In the order in which their warnings are shown.
DIAGNOSTICS = (
    *(_few_runs, _warm_starts, _not_run, _no_values, _earlier_overruled, _unsure_verdict),
    *(_disputed, _far_limits, _spikes, _not_deterministic, _sampler),
)

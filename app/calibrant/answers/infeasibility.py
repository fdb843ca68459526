"""Why the targets are out of reach, and what comes nearest."""

from calibrant.answers.number_format import counted, listed, number
from calibrant.answers.prediction import prediction_at
from calibrant.answers.view import View, value_of
from calibrant.engine.analysis.infeasibility import (
    ActiveBound,
    ActiveConstraint,
    Infeasibility,
    MetricConflict,
)
from calibrant.engine.crash_risk import is_safe
from calibrant.schemas import Prediction, TargetConflict, TightBound, TightConstraint, WhyNot

_OFF_A_STEP = 0.002  # of the range
_MOST_GIVEN_UP = 3  # in a larger conflict, giving up any one target is no useful advice


def why_not(view: View) -> WhyNot | None:
    """None while even the best fit may meet every target, or too few runs show the slopes."""
    study, certain = view.study, view.belief.verdict == "unreachable"
    enough = sum(run.sound for run in view.runs) >= min(study.space.dimension + 2, study.space.size)
    if view.belief.verdict == "calibrated" or not (certain or enough):
        return None
    infeasibility = Infeasibility(view.posterior, view.belief.optima)
    if not (certain or infeasibility.best_fit_misses):
        return None
    active_bounds = infeasibility.active_bounds()
    active_constraints, conflicts = infeasibility.active_constraints(), infeasibility.conflicts()
    limits = "the bounds and the constraints" if study.space.region else "the bounds"
    out_of_reach = f"No values within {limits} meet every target."
    has_cause = active_bounds or active_constraints or conflicts
    sentence = out_of_reach if has_cause else _other_cause(view, infeasibility)
    if sentence is None and not certain:
        return None
    sentence = sentence or out_of_reach
    if not certain:
        sentence = f"So far, {sentence[0].lower()}{sentence[1:]} More runs may change that."
    return WhyNot(
        certain=certain,
        conflicts=[_conflict(view, infeasibility, conflict) for conflict in conflicts],
        bounds=[_bound(view, each, infeasibility.least_misfit) for each in active_bounds],
        constraints=[_constraint(each, infeasibility.least_misfit) for each in active_constraints],
        compromise=_compromise(view),
        sentence=sentence,
    )


def _other_cause(view: View, infeasibility: Infeasibility) -> str | None:
    """The belief's mean meets every target somewhere, but perhaps where no run can be made."""
    nearest = infeasibility.nearest(tuple(range(view.study.metrics)))[0]
    if not is_safe(nearest[None], view.runs)[0]:
        return "The targets seem to be met only where the model crashes."
    allowed = view.study.space.snap(nearest[None])
    if infeasibility.is_ruled_out(allowed[0]):
        moved = zip(view.spec.parameters, abs(allowed[0] - nearest) > _OFF_A_STEP, strict=True)
        if names := listed(name for name, is_moved in moved if is_moved):
            return f"The targets seem to be met only between the values that {names} may take."
    return None


def _conflict(view: View, infeasibility: Infeasibility, conflict: MetricConflict) -> TargetConflict:
    names = list(view.spec.targets)
    members, miss = [names[k] for k in conflict.metrics], number(conflict.least_miss, digits=2)
    give_up = [
        names[k]
        for k in conflict.metrics
        if len(members) <= _MOST_GIVEN_UP
        and len(names) > 1
        and infeasibility.nearest(tuple(other for other in range(len(names)) if other != k))[1] <= 1
    ]
    if len(members) == 1:
        sentence = f"{members[0]} is out of reach even alone: at best it is {miss} tolerances off."
    else:
        sentence = f"{listed(members)} conflict: at best, one of them is {miss} tolerances off."
    if give_up:
        sentence += f" Without {listed(give_up, 'or')}, every other target could be met."
    return TargetConflict(
        metrics=members, least_miss=conflict.least_miss, give_up=give_up, sentence=sentence
    )


def _bound(view: View, bound: ActiveBound, misfit: float) -> TightBound:
    name = list(view.spec.parameters)[bound.axis]
    value = value_of(view, bound.axis, float(bound.upper))
    which, way = ("upper", "Raise") if bound.upper else ("lower", "Lower")
    return TightBound(
        parameter=name,
        side="high" if bound.upper else "low",
        value=value,
        misfit_beyond=bound.misfit_beyond,
        sentence=f"{name} is held back by its {which} bound of {number(value, digits=8)}. "
        f"{way} that bound if the model allows: beyond it, the misfit might fall from "
        f"{number(misfit, 10)} to about {number(bound.misfit_beyond, 10)}.",
    )


def _constraint(constraint: ActiveConstraint, misfit: float) -> TightConstraint:
    return TightConstraint(
        constraint=constraint.rule.strip('"'),
        misfit_beyond=constraint.misfit_beyond,
        sentence=f"The fit is held back by the constraint {constraint.rule}. Loosen it if the "
        f"model allows: beyond it, the misfit might fall from {number(misfit, 10)} to about "
        f"{number(constraint.misfit_beyond, 10)}.",
    )


def _compromise(view: View) -> Prediction:
    point = view.belief.compromise
    found = prediction_at(view, point, view.study.space.vector_at(point))
    missed = {name: each.miss for name, each in found.metrics.items() if each.chance < 0.5}
    faults = [
        f"{name} {number(abs(miss), digits=2)} tolerances too {'high' if miss > 0 else 'low'}"
        for name, miss in sorted(missed.items(), key=lambda item: -abs(item[1]))
    ]
    met = f"meets {len(found.metrics) - len(missed)} of {counted(len(found.metrics), 'target')}"
    leaves = f", and leaves {listed(faults, most=4)}" if faults else ", each only narrowly"
    return found.model_copy(update={"sentence": f"The best compromise {met}{leaves}."})

"""Why the targets are out of reach, and what comes nearest."""

from calibrant.answers.prediction import prediction_at
from calibrant.answers.units import value_of
from calibrant.answers.view import View
from calibrant.answers.words import counted, listed, number
from calibrant.engine.analysis.infeasibility import Clash, Obstacles, Pressure
from calibrant.engine.crashes import is_safe
from calibrant.engine.optima import rules_out
from calibrant.shapes import Prediction, TargetConflict, TightBound, WhyNot

_OUT_OF_REACH = "No values within the bounds meet every target."
_OFF_A_STEP = 0.002  # of the range
_MOST_GIVEN_UP = 3  # in a larger conflict, giving up any one target is no useful advice


def why_not(view: View) -> WhyNot | None:
    """None while even the best fit may meet every target, or too few runs show the slopes."""
    study, certain = view.study, view.belief.verdict == "unreachable"
    enough = sum(run.sound for run in view.runs) >= min(study.space.dimension + 2, study.space.size)
    if view.belief.verdict == "calibrated" or not (certain or enough):
        return None
    if not (certain or rules_out(view.optima.lowest)[0]):
        return None
    obstacles = Obstacles(view.posterior, view.optima)
    pressures = obstacles.pressures()
    clashes = obstacles.clashes(pressures)
    sentence = _OUT_OF_REACH if pressures or clashes else _other_cause(view, obstacles)
    if sentence is None and not certain:
        return None
    sentence = sentence or _OUT_OF_REACH
    if not certain:
        sentence = f"So far, {sentence[0].lower()}{sentence[1:]} More runs may change that."
    return WhyNot(
        certain=certain,
        conflicts=[_conflict(view, obstacles, clash) for clash in clashes],
        bounds=[_bound(view, each, float(view.optima.lowest.misfit[0])) for each in pressures],
        compromise=_compromise(view),
        sentence=sentence,
    )


def _other_cause(view: View, obstacles: Obstacles) -> str | None:
    """The belief's mean meets every target somewhere, but perhaps where no run can be made."""
    way_out = obstacles.nearest(tuple(range(view.study.metrics)))[0]
    if not is_safe(way_out[None], view.runs)[0]:
        return "The targets seem to be met only where the model crashes."
    allowed = view.study.space.snap(way_out[None])
    if rules_out(view.posterior.at(allowed))[0]:
        moved = zip(view.spec.parameters, abs(allowed[0] - way_out) > _OFF_A_STEP, strict=True)
        if names := listed(name for name, is_moved in moved if is_moved):
            return f"The targets seem to be met only between the values that {names} may take."
    return None


def _conflict(view: View, obstacles: Obstacles, clash: Clash) -> TargetConflict:
    names = list(view.spec.targets)
    members, miss = [names[k] for k in clash.metrics], number(clash.least_miss, digits=2)
    give_up = [
        names[k]
        for k in clash.metrics
        if len(members) <= _MOST_GIVEN_UP
        and len(names) > 1
        and obstacles.nearest(tuple(other for other in range(len(names)) if other != k))[1] <= 1
    ]
    if len(members) == 1:
        sentence = f"{members[0]} is out of reach even alone: at best it is {miss} tolerances off."
    else:
        sentence = f"{listed(members)} conflict: at best, one of them is {miss} tolerances off."
    if give_up:
        sentence += f" Without {listed(give_up, 'or')}, every other target could be met."
    return TargetConflict(
        metrics=members, least_miss=clash.least_miss, give_up=give_up, sentence=sentence
    )


def _bound(view: View, pressure: Pressure, misfit: float) -> TightBound:
    name = list(view.spec.parameters)[pressure.axis]
    value = value_of(view, pressure.axis, float(pressure.upper))
    which, way = ("upper", "Raise") if pressure.upper else ("lower", "Lower")
    return TightBound(
        parameter=name,
        side="high" if pressure.upper else "low",
        value=value,
        misfit_beyond=pressure.misfit_beyond,
        sentence=f"{name} presses on its {which} bound of {number(value, digits=8)}. {way} that "
        f"bound if the model allows: beyond it, the misfit might fall from {number(misfit, 10)} "
        f"to about {number(pressure.misfit_beyond, 10)}.",
    )


def _compromise(view: View) -> Prediction:
    """The answer; but the paper's belief knows no single metric, so there `kg` names one."""
    point = (
        view.belief.best.point if view.spec.search.policy == "kg" else view.optima.lowest.points[0]
    )
    found = prediction_at(view, point, view.study.space.to_values(point))
    missed = {name: each.miss for name, each in found.metrics.items() if each.chance < 0.5}
    faults = [
        f"{name} {number(abs(miss), digits=2)} tolerances too {'high' if miss > 0 else 'low'}"
        for name, miss in sorted(missed.items(), key=lambda item: -abs(item[1]))
    ]
    met = f"meets {len(found.metrics) - len(missed)} of {counted(len(found.metrics), 'target')}"
    leaves = f", and leaves {listed(faults, most=4)}" if faults else ", each only narrowly"
    return found.model_copy(update={"sentence": f"The best compromise {met}{leaves}."})

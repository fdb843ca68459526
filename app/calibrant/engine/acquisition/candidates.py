"""The batches that could be run next, and the one that teaches the most for its cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from calibrant.engine import constants as c
from calibrant.engine.acquisition.knowledge_gradient import knowledge_gradients
from calibrant.engine.arrays import Array
from calibrant.engine.crash_risk import crash_risk, is_safe, nearest_distance
from calibrant.engine.emulator.readings import Readings
from calibrant.engine.evidence import Plan, RunData, Study, in_flight
from calibrant.engine.initial_design import SAME_POINT
from calibrant.engine.likelihood import fault_of
from calibrant.engine.lineage import Tree
from calibrant.engine.optima import Optima, slopes
from calibrant.engine.posterior import Limits, Posterior, correlated
from calibrant.engine.warm_start import is_turn_of_cold_runs, parents_for


@dataclass(frozen=True)
class Option:
    plan: Plan
    gain: float  # the expected fall in the least expected misfit


def best_option(
    posterior: Posterior,
    optima: Optima,
    runs: Sequence[RunData],
    budget: float,
    only_at: Array | None = None,
) -> Option | None:
    """None if every point is in flight, would crash, or is known exactly.

    With `only_at`, it is the best way to begin a run there.
    """
    study, best = posterior.study, optima.lowest.points[0]
    known = sum(bool(run.iterations or run.crashed or run.in_flight) for run in runs)
    random = study.random(5, known, sum(run.iterations + run.in_flight for run in runs))
    allowed = (
        np.unique(study.space.snap(points), axis=0)
        for points in answers_and_candidates(posterior, optima, random)
    )
    answers, fresh = (points[is_safe(points, runs)] for points in allowed)
    busy = [run.point for run in runs if run.in_flight]
    done = [run.point for run in runs if run.sound and study.deterministic]
    fresh = fresh[nearest_distance(fresh, busy + done) > SAME_POINT]
    longer = _extensions(study, runs, budget, best, busy)
    if only_at is not None:
        fresh, longer = only_at[None], []
    parents = parents_for(study, runs, best)
    if posterior.remembers_path or is_turn_of_cold_runs(runs, best):
        parents, longer = [], [index for index in longer if not runs[index].start]

    def ranked(plans: list[Plan]) -> list[Option]:
        gains = gains_of(posterior, runs, np.vstack([best, answers]), plans, random)
        # A batch is weighed by its mean alone, but shows at least what a shorter one would.
        for index, (shorter, plan) in enumerate(pairwise(plans), 1):
            if shorter.point is plan.point and shorter.length < plan.length:
                gains[index] = gains[index - 1 : index + 1].max()
        safety = 1 - crash_risk(np.array([plan.point for plan in plans]), runs)
        worth = gains / [plan.cost(study, runs) for plan in plans] * safety
        worth *= [c.COLD_WORTH if parents and not plan.done(runs) else 1 for plan in plans]
        return [Option(plans[i], float(gains[i])) for i in np.argsort(-worth, kind="stable")]

    if not (plans := _first_plans(study, runs, budget, longer, fresh, parents[:1], best)):
        return None
    options = ranked(plans)
    # Every point with every length and parent would be too many to weigh.
    if len(study.lengths) > 1 or len(parents) > 1:
        options = ranked(_variants(study, runs, budget, options, parents))
    return options[0]


def gains_of(
    posterior: Posterior,
    runs: Sequence[RunData],
    answers: Array,
    plans: Sequence[Plan],
    random: np.random.Generator,
) -> Array:
    """`answers[0]` is the best."""
    study, correlation = posterior.study, posterior.emulator.correlation
    flying = in_flight(study, runs)
    future = _next_readings(study, runs, [*flying, *plans])
    emulator = posterior.emulator.thinned(max(c.GRADIENT_PROCESSES // study.metrics, c.CHAINS[0]))
    lookahead = emulator.lookahead(answers, future, len(flying), c.DOUBT_DISCOUNT)
    gains, sureness = knowledge_gradients(lookahead, study.one_sided, correlation, random)
    return gains + c.SURENESS_WEIGHT * sureness


def _extensions(
    study: Study, runs: Sequence[RunData], budget: float, best: Array, busy: list[Array]
) -> list[int]:
    idle = [
        index
        for index, run in enumerate(runs)
        if study.can_extend(run, budget) and nearest_distance(run.point[None], busy)[0] > SAME_POINT
    ]
    idle.sort(key=lambda index: float(np.linalg.norm(runs[index].point - best)))
    longest = sorted(idle, key=lambda index: -runs[index].end)[:2]
    cold = [index for index in idle if not runs[index].start][: c.MOST_PARENTS]
    return list(dict.fromkeys(idle[: c.MOST_EXTENSIONS] + longest + cold))


def _first_plans(
    study: Study,
    runs: Sequence[RunData],
    budget: float,
    longer: list[int],
    fresh: Array,
    parents: list[int],
    best: Array,
) -> list[Plan]:
    """Each extension and each point once, at a middling length."""
    plans = [Plan(runs[index].point, 0, index) for index in longer]
    plans += [Plan(point, 0, parent=parent) for parent in parents for point in fresh]
    if parents:
        by_distance = np.argsort(np.linalg.norm(fresh - best, axis=1), kind="stable")
        fresh = fresh[by_distance[:: max(len(fresh) // c.SHORTLIST, 1)]]
    plans += [Plan(point, 0) for point in fresh]
    every = (plan.of_each_length(study, runs, budget) for plan in plans)
    return [each[len(each) // 2] for each in every if each]


def _variants(
    study: Study, runs: Sequence[RunData], budget: float, ranked: list[Option], parents: list[int]
) -> list[Plan]:
    """The best few of each kind, with every length and parent."""
    by_kind: dict[str, list[Plan]] = {}
    for option in ranked:
        by_kind.setdefault(option.plan.kind, []).append(option.plan)
    plans = [
        replace(plan, parent=parent)
        for each in by_kind.values()
        for plan in each[: c.SHORTLIST]
        for parent in ([None] if plan.parent is None else parents)
    ]
    return [each for plan in plans for each in plan.of_each_length(study, runs, budget)]


def _next_readings(study: Study, runs: Sequence[RunData], plans: Sequence[Plan]) -> Readings:
    """The mean of each batch's iterations after burn-in."""
    done = np.array([plan.done(runs) for plan in plans], dtype=float)
    ends = done + [plan.length for plan in plans]
    spans = np.column_stack([np.maximum(done, study.burn_in), ends])
    ids = [len(runs) + n if plan.run is None else plan.run for n, plan in enumerate(plans)]
    lineages = [plan.lineage(runs, n) for n, plan in enumerate(plans)] if runs[0].lineage else []
    points = np.array([plan.point for plan in plans])
    return Readings.one_each(points, ids, spans, Tree(lineages) if lineages else None)


def answers_and_candidates(
    posterior: Posterior, optima: Optima, random: np.random.Generator
) -> tuple[Array, Array]:
    """Neither set is snapped to the allowed vectors yet."""
    best = optima.lowest.points[0]
    kinds = [
        (_corrected(posterior, optima.lowest, c.CORRECTED[0], random), c.CORRECTED[1]),
        (_scattered(best, c.SCATTERED[0], random), c.SCATTERED[1]),
        (_distant(optima.spread), c.DISTANT[1]),
    ]
    at_runs = optima.at_runs.points[np.argsort(optima.at_runs.misfit)[: c.MOST_EXTENSIONS]]
    answers = np.vstack([at_runs, *(points for points, _ in kinds)])
    return answers, np.vstack([best, at_runs[:1], *(points[:count] for points, count in kinds)])


def _corrected(
    posterior: Posterior, lowest: Limits, count: int, random: np.random.Generator
) -> Array:
    """Where the best point would move if the belief there were wrong by as much as it may be."""
    best = lowest.points[0]
    miss, jacobian = slopes(posterior, best, lambda limits: limits.mean)
    binds = ~lowest.one_sided | (miss > -np.sqrt(lowest.variance[0]))
    normals = correlated(random.normal(size=(count, len(miss))), lowest.correlation)
    errors = np.sqrt(lowest.variance[0]) * normals * random.choice([0.5, 1, 1.5], (count, 1))
    errors += miss * random.random((count, 1))
    jacobian = jacobian * binds[:, None]
    curvature = jacobian.T @ jacobian
    damping = (np.trace(curvature) / len(best) + 1e-9) * 10 ** random.uniform(-3, 0, (count, 1, 1))
    steps = np.linalg.solve(curvature + damping * np.eye(len(best)), (errors @ jacobian)[..., None])
    return np.asarray(best - steps[..., 0])


def _scattered(best: Array, count: int, random: np.random.Generator) -> Array:
    """Around the best point, at distances from a fortieth to a half of each range."""
    reach = 10 ** random.uniform(-1.6, -0.3, (count, 1)) / len(best) ** 0.25
    return np.asarray(best + reach * random.normal(size=(count, len(best))))


def _distant(spread: Limits) -> Array:
    """Anywhere in the box that would be good if each metric erred by one standard deviation."""
    hopeful = np.maximum(fault_of(spread.mean, spread.one_sided) - np.sqrt(spread.variance), 0)
    return spread.points[np.argsort(np.sum(hopeful**2, axis=1), kind="stable")[: c.DISTANT[0]]]

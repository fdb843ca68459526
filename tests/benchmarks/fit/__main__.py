"""The best-fit policy: its runs beside other tools', and the truth of what it says.

python -m tests.benchmarks.fit race [--set held-out] [PROBLEM ...]
python -m tests.benchmarks.fit parallel | flu | widths | coverage | jagged | traffic | scale
"""

import argparse
import multiprocessing
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from calibrant import Calibration
from tests.benchmarks.fit import development, held_out, peers, traffic
from tests.benchmarks.fit.decision import one_decision

SETS = {"development": development.PROBLEMS, "held-out": held_out.PROBLEMS}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def campaign(problem, start, parallel=1, until_good=False):
    """The rounds until a good run, or None; the rounds in all; and the calibration."""
    calibration, good = Calibration(problem.campaign(start, parallel=parallel)), None
    for count, vectors in enumerate(problem.rounds(calibration, parallel), 1):
        if good is None and min(map(problem.rss, vectors)) <= problem.good_rss:
            good = count
            if until_good:
                break
    return good, count, calibration


def race(problems, options):
    header(
        "problem",
        "parameters",
        "Calibrant",
        "its worst start",
        *peers.PEERS,
        "until `converged`",
        "true",
    )
    ratios, reached, waits, true = [], [], [], []
    for problem in problems:
        starts = problem.starts(options.count or 5)
        ours = [campaign(problem, start) for start in starts]
        runs = [[good for good, _, _ in ours]]
        runs += [[peers.runs_until_good(peer, problem, s) for s in starts] for peer in peers.PEERS]
        capped = np.array([[n or np.inf for n in each] for each in runs])
        medians = np.median(capped, axis=1)
        ended = [(good, count) for good, count, c in ours if c.stop_reason == "converged"]
        ratios.append(min(medians[0], problem.cap) / min(medians[1], problem.cap))
        reached += [good is not None for good in runs[0]]
        waits += [count / good for good, count in ended if good]
        true += [good is not None for good, _ in ended]
        shown = [
            f"{n:g}" if n < np.inf else "never" for n in (medians[0], capped[0].max(), *medians[1:])
        ]
        right = f"{sum(good is not None for good, _ in ended)} of {len(ended)}"
        row(
            problem.name,
            problem.dimension,
            *shown,
            f"{np.median([n for _, n, _ in ours]):g}",
            right,
        )
    print(
        f"\nRuns over DFO-LS's: {geometric_mean(ratios):.2f}, at worst {max(ratios):.2f}. "
        f"{sum(reached)} of {len(reached)} starts got there. `converged` came after "
        f"{geometric_mean(waits):.2f} times the runs; {sum(true)} of {len(true)} were true."
    )


def parallel(problems, options):
    header("problem", "rounds with 1", "with 8")
    ratios = []
    for problem in problems:
        starts = problem.starts(options.count or 5)
        one, eight = (
            np.median([campaign(problem, start, n, True)[0] or problem.cap / n for start in starts])
            for n in (1, 8)
        )
        ratios.append(eight / one)
        row(problem.name, f"{one:g}", f"{eight:g}")
    print(f"\nWith 8, {geometric_mean(ratios):.2f} of the rounds; at worst {max(ratios):.2f}.")


def flu(_, options):
    problem, ratios, reasons = development.flu(), [], []
    for seed, start in enumerate(problem.starts(options.count or 20), 1000):
        calibration = Calibration(problem.campaign(start, max_batches=60, seed=seed))
        list(problem.rounds(calibration))
        ratios.append(problem.rss([*calibration.best().parameters.values()]) / problem.least)
        reasons.append(calibration.stop_reason)
    print(
        f"The true misfit over the least: median {np.median(ratios):.2f}, at worst "
        f"{max(ratios):.2f}. {reasons.count('converged')} of {len(ratios)} said converged."
    )


def reference_widths(problem):
    """Of 95% intervals, by differential-evolution Metropolis on the model itself."""
    random, count = np.random.default_rng(0), len(problem.observed)

    def density(point):
        inside = ((point >= 0) & (point <= 1)).all()
        return -count / 2 * np.log(problem.rss(problem.values(point))) if inside else -np.inf

    walkers = problem.point(problem.truth) + random.normal(0, 1e-5, (40, problem.dimension))
    densities, draws = list(map(density, walkers)), []
    for sweep in range(3000):
        for i, (a, b) in enumerate(random.integers(40, size=(40, 2))):
            proposed = walkers[i] + (walkers[a] - walkers[b]) * random.uniform(0, 1)
            if (fresh := density(proposed)) - densities[i] > -random.exponential():
                walkers[i], densities[i] = proposed, fresh
        if sweep >= 1000 and sweep % 5 == 0:
            draws += map(problem.values, walkers)
    return np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)


def widths(problems, options):
    header("problem", "width over the reference's: median", "least", "greatest", "within 25%")
    for problem in (each for each in problems if each.dimension <= 10):
        problem, found = replace(problem, target={"correlation": 0}), []
        reference = reference_widths(problem)
        for start in problem.starts(options.count or 5):
            intervals = campaign(problem, start)[2].best().intervals
            found.append(np.ptp([*intervals.values()], axis=1) / reference)
        near = f"{np.sum(np.abs(np.array(found) - 1) <= 0.25)} of {np.size(found)}"
        row(problem.name, *(f"{n:.2f}" for n in np.quantile(found, [0.5, 0, 1])), near)


def coverage(problems, options):
    """Truths are drawn near each problem's own. Its last output is forecast, and not observed."""
    header("problem", "correlation", "parameters covered", "forecasts covered")
    for problem in (each for each in problems if each.dimension <= 16 and len(each.observed) > 12):
        sd = np.sqrt(problem.least_rss / (len(problem.observed) - problem.dimension))
        for rho in (0, 0.7):
            held, forecast = [], []
            for seed in range(1000, 1000 + (options.count or 20)):
                random = np.random.default_rng(seed)
                point = problem.point(problem.truth) + random.uniform(
                    -0.02, 0.02, problem.dimension
                )
                exact = problem.model(truth := problem.values(point), 0)
                shocks = random.normal(0, sd * np.sqrt(1 - rho**2), len(exact) + 50)
                observed = (exact + lfilter([1], [1, -rho], shocks)[50:])[:-1]
                own = replace(problem, observed=observed, keys=None)
                spec = own.campaign(own.starts()[0], seed=seed) | {"forecasts": {"last": {}}}
                calibration = Calibration(spec)
                while calibration.stop_reason is None:
                    values = own.row((batch := calibration.ask()).parameters, 0)["y"]
                    calibration.tell(batch, [{"y": values, "last": values[len(exact)]}])
                best = calibration.best()
                low, high = np.array([*best.intervals.values()]).T
                held += ((low <= truth) & (truth <= high)).tolist()
                forecast.append(
                    best.forecasts["last"].low <= exact[-1] <= best.forecasts["last"].high
                )
            row(problem.name, rho, f"{np.mean(held):.0%}", f"{np.mean(forecast):.0%}")


def jagged(problems, options):
    """The truth is the least misfit of the model without its numerical noise."""
    header("problem", "noise", "runs", "warned", "`converged` (true)", "covered", "least width")
    for problem, share in product(problems, (0.05, 0.2)):
        least = least_squares(problem.residuals, problem.point(problem.truth), bounds=(0, 1))
        variance = 2 * least.cost / (len(problem.observed) - problem.dimension)
        sds = np.sqrt(variance * np.diag(np.linalg.inv(least.jac.T @ least.jac)))
        usual = np.minimum(least.x + 1.96 * sds, 1) - np.maximum(least.x - 1.96 * sds, 0)
        runs, warned, true, covered, ratios = [], [], [], [], []
        for start in problem.starts(options.count or 3):
            own = problem.jagged(share)
            calibration = Calibration(own.campaign(start, max_batches=15 * (own.dimension + 1)))
            runs.append(len(list(own.rounds(calibration))))
            best = calibration.best()
            low, high = map(problem.point, np.array([*best.intervals.values()]).T)
            covered += ((low <= least.x) & (least.x <= high)).tolist()
            ratios.append(np.min((high - low) / usual))
            warned.append("jagged" in [w.kind for w in calibration.explain().trust.warnings])
            if calibration.stop_reason == "converged":
                true.append(problem.rss([*best.parameters.values()]) <= problem.good_rss)
        row(
            *(problem.name, share, f"{np.median(runs):g}", f"{sum(warned)} of {len(warned)}"),
            *(f"{len(true)} ({sum(true)})", f"{sum(covered)} of {len(covered)}"),
            " ".join(f"{ratio:.2f}" for ratio in ratios),
        )


def traffic_counts(_, options):
    header(
        "flows",
        "misfit of the limit over the least: median",
        "worst",
        "batches",
        "`converged` (true)",
        "intervals cover",
    )
    for noisy in (False, True):
        ratios, batches, true, held = [], [], [], []
        for seed in range(options.first, options.first + (options.count or 10)):
            network = traffic.Network(seed)
            calibration = Calibration(network.campaign(seed=seed, deterministic=not noisy))
            while calibration.stop_reason is None:
                calibration.tell(batch := calibration.ask(), network.rows(batch, noisy))

            def misses(values, network=network):
                return (
                    network.limit(dict(zip(traffic.BOUNDS, values, strict=True))) - network.counts
                )

            best, bounds = calibration.best(), np.array([*traffic.BOUNDS.values()]).T
            start = [*network.truth.values()]
            least = 2 * least_squares(misses, start, bounds=bounds, x_scale=bounds[1]).cost
            ratios.append(np.sum(misses([*best.parameters.values()]) ** 2) / least)
            batches.append(calibration.batches)
            if calibration.stop_reason == "converged":
                true.append(ratios[-1] <= 1 + 1 / (len(network.links) - len(start)))
            held += [a <= network.truth[name] <= b for name, (a, b) in best.intervals.items()]
        figures = f"{np.median(ratios):.2f}", f"{max(ratios):.2f}", f"{np.median(batches):g}"
        row(
            "noisy" if noisy else "exact",
            *figures,
            f"{len(true)} ({sum(true)})",
            f"{np.mean(held):.0%}",
        )


def scale(*_):
    header("parameters", "observations", "runs", "a decision, s", "peak MB")
    cases = [
        (10, 12, 100, False),
        *((10, n, 100, True) for n in (10**4, 10**5)),
        (200, 10**5, 400, True),
    ]
    for case in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes = pool.apply(one_decision, case)
        kind = f"{case[1]:,}" + ("" if case[3] else " scalar targets, under `kg`")
        row(case[0], kind, case[2], f"{seconds:.2f}", f"{megabytes:.0f}")


MEASURES = {each.__name__: each for each in (race, parallel, flu, widths, coverage, scale)}
MEASURES |= {"jagged": jagged, "traffic": traffic_counts}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("measure", choices=MEASURES)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--set", choices=SETS, default="development")
    parser.add_argument("--count", type=int, help="of starts or seeds")
    parser.add_argument("--first", type=int, default=1000, help="seed, for traffic")
    options = parser.parse_intermixed_args()
    every = SETS["development"] | SETS["held-out"]
    with threadpool_limits(1):
        chosen = (every[name]() for name in options.problems or SETS[options.set])
        MEASURES[options.measure](chosen, options)

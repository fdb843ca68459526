"""The priors and constants of the `kg` engine. docs/method.md gives the model that they belong to.

Outputs are measured in tolerances, parameters in shares of their ranges, and time in iterations.
"""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Prior:
    """centre + spread · sinh(tail · z) / tail for a standard normal z, on the scale of its kind."""

    centre: float  # of a size, its median
    spread: float  # of a size, that of its logarithm
    kind: Literal["size", "real", "share", "censored"] = "size"  # log, plain, logit, at least 0
    # What a size is a multiple of: an output's amplitude, the noise seen within its runs, the
    # length of a batch, that or LONG_BATCH if it is more, or the diagonal of the box.
    unit: Literal["one", "amplitude", "residual", "batch", "long_batch", "diagonal"] = "one"
    tail: float = 0.0  # above 0, the tails are heavier than a normal's
    drop: float = 0.0  # a second mode: the lowest DROP_SHARE of the prior lies this much lower
    most: float = math.inf  # of a censored number
    pooling: float = 0.3  # the correlation of z between two outputs


# How an output's limit depends on the parameters.
RESPONSE = {
    "trend": Prior(1.0, 0.6, unit="amplitude"),  # the constant and linear parts
    "bend": Prior(0.4, 0.9, unit="amplitude"),  # curvature along the steepest direction
    "bend_length": Prior(0.6, 0.4),
    "ripple": Prior(0.15, 1.0, unit="amplitude"),  # curvature in every direction
    "ripple_length": Prior(0.4, 0.7, unit="diagonal"),
    "noise_slope": Prior(0.0, 0.4, "real"),  # the power of the level to which noise is in step
}
# A model that gives one result a run. A smaller noise would let one lucky run prove an answer.
ONE_RESULT = {"noise": Prior(0.5, 1.6, pooling=0.5)}
# A model that gives a curve.
TRANSIENT = {
    # Its second mode is a model that has settled by the end of the burn-in.
    "time_constant": Prior(0.6, 0.55, unit="batch", tail=0.6, drop=1.3, pooling=0.6),
    # 0 is an exponential approach, 1 an error that falls as 1/n, and 2 one that falls as 1/√n.
    "tail_index": Prior(-0.3, 1.2, "censored", most=2.5, pooling=0.7),
    "gap_share": Prior(0.33, 0.2, "real", tail=0.6),  # 1 if every run starts alike
    "start_offset": Prior(1.3, 0.8, unit="amplitude", tail=0.6),  # the gap that all runs share
    "start_variation": Prior(0.05, 1.0, tail=0.6),  # the rest of the gap, relative to the limit
    "rate_variation": Prior(0.12, 0.9),  # a rate that changes with the parameters; overshoot
    # A slower transient, beside the first.
    "second_gap": Prior(0.1, 0.4, "censored", "amplitude", pooling=0.7),
    "second_time": Prior(2.5, 0.5, unit="long_batch"),
    "drift": Prior(0.006, 1.1, tail=0.6),  # convergence of any other shape, after a first batch
    "drift_power": Prior(2.0, 0.5),  # the drift's variance falls as 1 / n to this power
    # The error of a running mean after one batch, as a shrinking step size leaves it.
    "running_noise": Prior(-2.5, 4.0, "censored", "residual", pooling=0.8),
    "limit_noise": Prior(0.02, 1.3, tail=0.5),  # a limit that depends on the seed
    "noise": Prior(1.2, 0.7, unit="residual"),
    "slow_share": Prior(0.0, 1.7, "share"),  # of the noise's variance, that is autocorrelated
    "slow_time": Prior(2.0, 1.2),  # iterations over which that part forgets
}
# How a run answers a change of its parameters, beside how one from scratch settles.
WARM = {
    "lag_share": Prior(0.6, 0.35, "real"),  # of the change, that does not come at once
    "lag_time": Prior(1.0, 0.3, tail=0.8, pooling=0.6),  # its time constant, over a cold run's
    "lag_tail": TRANSIENT["tail_index"],
    # 1 if a late change is followed as slowly as the run then moves, as under a falling step size.
    "ageing": Prior(0.6, 2.0, "censored", most=1.0, pooling=0.9),
    "lag_variation": Prior(0.06, 0.9, tail=0.5),  # what else the change sets off, relative to it
    # Relative to the change too: a response that sets out faster or slower than the others.
    "lag_bulge": Prior(0.12, 1.0, tail=0.4),
    "restart_gap": Prior(0.03, 1.2, unit="residual", tail=0.5),  # what any change sets off
    # The share of a change by which a warm run settles elsewhere. Most models have none.
    "memory": Prior(-0.35, 0.8, "censored", most=0.8, pooling=0.9),
    "own_memory": Prior(0.1, 1.2, pooling=0.85),  # beside that, what no two changes share
    # An offset that any chain of changes may leave. Beside short runs from scratch it looks like a
    # slower transient, so it is never taken to be 0. A larger one shows as `memory`.
    "path_offset": Prior(0.5, 0.8, pooling=0.9),
}
# Of what is left of a power law at the end of the longest run: the sd of what slower modes add.
SLOWER_MODES = 1.0
# The sd of the share of a response to the parameters that comes as late as the second transient.
LATE_BY_SECOND_GAP = 1.5  # times that transient's share of the starting gap
LATE_BY_POWER_LAW = 0.3  # where the error falls as 1/n or more slowly
COLD_GAP_SHARE = 0.7  # of the spread of `gap_share`, by which it differs from `lag_share`
OWN_SHARE = 0.5  # of a lag's variation: the variance that no two changes share
MEMORY_SHIFT = 0.1  # the variance of the memory that all warm runs share, relative to a trend's
OFFSET_TRAVEL = 0.35  # of the box's diagonal: the travel by which 63% of it has built up
# How a model differs from the one before it. Most changes are small, and a few are not.
CHANGE = {
    "reshaping": Prior(0.1, 0.8, tail=0.6),  # about the share by which the response has changed
    "shift": Prior(2.0, 0.5, tail=0.6),  # a move of the whole response
    "slowing": Prior(1.0, 0.3, tail=0.8, pooling=0.7),  # the time constant now, over the one before
}
DROP_SHARE = 0.33
LONG_BATCH = 25  # short batches are no reason to think that a model has no slow transient
FARTHEST_Z = 4.5  # every prior is cut off here
CONSTANT_SHARE = 0.7  # the variance of a response's constant part, relative to its linear part
START_SHIFT = 0.3  # a changed model's shift of its start, relative to that of its limit
MOST_RESHAPING = 0.6  # beyond it an older model is another one: a task correlation of 0.86

# A parameter may matter less than the runs' slopes suggest, to every output at once.
MUTED_CHANCE = 0.08
MOST_MUTING = 1e-3  # a muted parameter's effect is scaled by a factor log-uniform from this to 1

# Readings.
LEAST_NOISE = 1e-3
DIVERGED = 1e6  # a value beyond this is no measurement
DIVERGED_FOR = 5  # a run that ends with this many of them counts as crashed
MOST_RUNS = 200  # believed in at once; the cost grows with the cube
MANY_RUNS = 24  # with more, two readings of a first batch say nearly as much as three
MOST_WHOLE_BATCHES = 6  # after these, each reading is half as long again as all before it
LONGEST_WINDOW = 15  # iterations from which residuals are taken
SHORT_WINDOW = 5  # for what is left over, where batches may be short
WARM_EDGES = ((2, 5, 10, 17), (5, 12))  # of a warm run's readings, with few runs and with many
SMOOTH_DEGREES = 3  # of the polynomial that is taken out of each window
EXACT_CHANCE = 0.25  # that a model of one result is deterministic, until a run is repeated

# Output warping, and the level on which the noise depends.
LEAST_AMPLITUDE = 6.0  # a run near the origin says little of the rest of the box
AMPLITUDE_SHARE = 0.6  # of the farthest level
LEAST_WARP_SCALE = 10.0  # outputs within this of the origin are left about as they are
WARP_SCALES = (10.0, 0.3, 0.1, 0.03, 0.01, 0.001)  # of the farthest level; the first warps nothing
WARP_PENALTY = 2.0  # in log evidence, against any warping
LEVEL_SCALE = 4.0  # the noise follows the level linearly within this, and as a power beyond

# The directions that matter, from a sparse regression.
GEOMETRY_ROUNDS = 12
ASTRAY = 0.25  # the direction is fitted to the same runs as the belief, so it is partly doubted
EVEN_OUTPUTS = 0.3  # imagined outputs to which every parameter matters alike
LEAST_RELEVANCE = 0.02  # of the mean variance
OWN_RELEVANCE = 0.3  # the share that comes from an output's own slopes, and not from all
NONLINEAR_SHARE = 0.1  # of the levels' variance that a plane is not expected to explain

# The sampler.
CHAINS = (4, 32)  # fewer as the data grow: they cost more, and the posterior is narrower
STEPS = (24, 48)  # a decision: more with more hyperparameters
COLD_START = (3, 8)  # times as many with no chains to carry on from: more with more runs
STEP_WORK = 2.6e5  # about the matrix elements that one step of every chain may fill
MOST_WORK = 2e9  # and all the steps together
LEFT_BEHIND = 12.0  # in warm-up, a chain this far below the best log density restarts from another
STAYS_MUTED = 0.3  # of the steps that pick a muted parameter, those that try another factor
WORST_R_HAT = 1.5  # beyond it the chains were still moving when the draws were taken
LEAST_ACCEPTANCE = 0.02

# Verdicts.
CHANCE_DRAWS = 4096  # of the outputs' errors, for the chance of meeting every target
RULED_OUT_BELOW = 0.005  # how seldom a point that meets the targets may look this far off
FREEDOMS = (1000, 20, 10, 6, 4, 3)  # of the errors' tails; the first that fits nearly best is taken
SETTLED = 0.02  # a compromise is settled once no batch would improve it by this share

# Warm starts.
# The chance of meeting every target, from which a run from scratch checks it. It is low because the
# offset of warm runs holds the chance down until that run is made.
CHECK_FROM = 0.35
CHECK_REACH = 0.35  # how near to the answer that run must be, as a share of the way from the root
LEAST_CHECK_REACH = 0.05  # or of the box's diagonal
WARM_SHARE = 0.67  # the most, of the iterations since that check
MEMORY_THAT_MATTERS = 0.08
SURE_OF_MEMORY = 0.85  # the share of the draws that must have so much
MEMORY_EVIDENCE = 4.0  # and the log likelihood that they would lose without it
# The gradient looks one batch ahead. It misses that a warm run also takes its chain nearer to the
# limit, for all the runs after it. So beside warm runs, one from scratch counts as only this.
COLD_WORTH = 0.3
MOST_WARM_RUNS = 400  # a belief holds every ancestor, even of the runs that it leaves out
MOST_PARENTS = 4  # that one decision considers

# The knowledge gradient.
GRADIENT_DRAWS = 128
GRADIENT_PROCESSES = 48  # outputs times draws of the hyperparameters, for its covariances
# The gradient over a finite set of answers misses the small moves of a continuous minimum, and
# gives nothing for growing sure of the answer. Both go with the variance removed at the best point.
SURENESS_WEIGHT = 0.3
# A draw counts in the gradient as (1 + its variance at the best point) to minus this power, which
# is how much the chance of meeting a target gains there from a little less variance.
DOUBT_DISCOUNT = 1.5
MOST_EXTENSIONS = 24  # the runs nearest to the best point, and the longest
# How many points of each kind are possible answers, and how many of those are candidates too.
CORRECTED = (128, 32)
SCATTERED = (96, 48)
DISTANT = (48, 20)
SHORTLIST = 8  # candidates of each kind for which other lengths and parents are tried
SPREAD = 192  # points that cover the box, from which searches start
CLEARLY_LIKELIER = 0.01  # to meet every target, for a point to displace that of least misfit

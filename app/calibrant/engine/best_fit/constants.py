"""The priors and constants of the best-fit policy. Distances are in the unit box."""

# Each hyperparameter's normal prior, as a mean and an sd. All but bends and shares are logs.
PRIORS = {
    "scale": (0.2, 1.0),  # 1 / the distance at which curvature is as large as the slope
    "scales": (0.0, 0.7),  # each axis's own factor on it
    "bend": (0.0, 1.0),  # κ of every axis
    "bends": (0.0, 1.5),  # each axis's own addition to it
    "additive": (0.0, 1.5),  # curvature along single axes, beside that of any direction
    "nugget": (-5.0, 2.5),  # what no smooth function explains, at a step of one length
    "noise": (-5.0, 4.0),  # the variance of one batch's mean
    "memory": (-2.0, 1.5),  # batches over which the noise is correlated
    "transient": (-2.0, 3.0),  # the variance that all runs share at the end of their first batch
    "varying": (-2.0, 1.5),  # that which changes with the parameters, beside the settled output's
    "own": (-7.0, 3.0),  # that of a single run
    "roughness": (-8.5, 0.7),  # the share of a transient's variance that is not smooth
    "time": (-0.5, 1.5),  # β, in batches
    "power": (0.7, 0.5),  # α: a transient's sd falls as n^(-α/2)
    "lag_share": (0.6, 0.3),  # of a change of parameters, that does not come at once
    "lag_time": (-0.7, 0.8),  # in batches
    "lag_power": (1.2, 0.7),  # what is left of the lag falls as n to minus this power
    "ageing": (-1.5, 1.5),  # how much slower a later change is followed
    "lag_variation": (-3.5, 1.5),  # the variance of what else a change sets off, beside its own
    "path_memory": (-2.0, 1.0),  # the same, of how far a warm run settles from one from scratch
    "own_memory": (-5.0, 2.5),  # beside that, the part that no two changes share
}
FOR_EACH_AXIS = ("scales", "bends")
MEMORY_EVIDENCE = 1.5  # the log posterior ratio that decides for or against memory of the path
LONGEST_CHECK = 4  # batches of a run from scratch, while it is undecided
NOISE_EVIDENCE = 5.0  # the log posterior ratio for numerical noise in a model that repeats exactly
NOISE_GAIN = 1.5  # and the factor by which that must cut the nearest runs' squared errors
MOST_AXES_APART = 10  # with more parameters, all axes share one scale and one bend
FARTHEST_FROM_PRIOR = 4.0  # standard deviations
MOST_EVALUATIONS = 25  # of the marginal likelihood
COMPONENTS_IN_LIKELIHOOD = 8
INDEPENDENT_COMPONENTS = 3.0  # what they are worth together, since their errors are alike
MOST_READINGS = 300  # the nearest, of a model that is noisy or converging
MOST_VALUES_IN_LOGS = 3e6  # readings times outputs, beyond which logarithms are not tried

OPENING_STEP = 0.15  # along each axis
NOISY_OPENING_STEP = 0.2
FIRST_RADIUS, LEAST_RADIUS, LARGEST_RADIUS = 0.2, 0.01, 0.6  # of the trust region
GROWTH = 2.0  # the radius after a step that lowered the misfit, over that step
RETAINED = 0.7  # the least share of the radius that such a step leaves
SHRINKAGE = 0.5  # the radius after a long step that did not, over that step
CAUTION = 0.03  # the weight of the emulator's variance in a step, when runs are exact
NOISY_CAUTION = 0.3
STEP_WORTH = 0.1  # of the regret: a step that promises less gives way to a run that teaches more
LEAST_GAIN = 0.1  # and so does one that promises less than this share of what the data tell apart
CONFIRMATION = 0.25  # further runs with no gain, as a share of those that led to the last one
GAIN_THAT_COUNTS = 0.5  # of what the data tell apart
PROBE_LENGTHS = (0.13, 1.0)  # of the radius, for such a run
NOISY_PROBE_LENGTHS = (0.01, 0.2)  # of the box's diagonal

# The data tell apart misfits that differ by one observation's share. The misfit of the true values
# itself lies about d shares above the least, so with many parameters a few shares say nothing.
PARAMETERS_A_SHARE = 16
RELATIVE_RESOLUTION = 0.01  # of the misfit, where weights give it no scale of its own

VALLEY_WIDTH = 0.2  # a run with no better one this near starts a valley of its own
MOST_VALLEYS = 5  # that one decision looks into
RUNS_A_DESCENT = 4  # for each parameter and one more
# Descents' worth of runs to spend beyond the best valley, by the share of the observations'
# variance that it leaves unexplained. Another valley can gain only what this one leaves.
UNEXPLAINED, DESCENTS = (0.003, 0.01, 0.1, 0.5), (0.0, 0.25, 1.0, 6.0)
FAR_RUNS_TO_TRUST = 2  # for each parameter and one more
PREDICTED = 0.1  # the most by which each is missed, as a share of how far it differs
DESCENTS_BEFORE_UNREACHABLE = 1.0

INDEPENDENT_ERRORS = 0.5  # the prior chance that neighbouring errors are not correlated

"""A small synthetic model for the library's tests: speed 7 and staff 12 meet its targets."""

import numpy as np


def true_limits(parameters):
    speed, staff = parameters["speed"], parameters["staff"]
    return {"wait": 100 - 6 * speed - 0.5 * staff, "cost": 0.001 * speed + 0.002 * staff}


def campaign(policy, **search):
    return {
        "parameters": {
            "speed": {"low": 0, "high": 10, "step": 0.5},
            "staff": {"low": 0, "high": 40, "step": 2},
        },
        "targets": {
            "wait": {"value": 52, "tolerance": 4},
            "cost": {"value": 0.031, "tolerance": 0.005},
        },
        "search": {"policy": policy, "max_batches": 40} | search,
    }


def rows_of(batch, noise=0.2):
    limits = np.array(list(true_limits(batch.parameters).values()))
    n = np.arange(1, batch.last_iteration + 1)[:, None]
    gap = np.exp(-n / 12) * (batch.last_iteration > 1)
    off = -5 * gap + noise * np.random.default_rng(batch.seed).normal(size=(len(n), 2))
    trace = (limits + off * [4, 0.005])[batch.first_iteration - 1 :]
    return [{"wait": wait, "cost": cost} for wait, cost in trace.tolist()]


def advance(calibration, noise=0.2):
    batch = calibration.ask()
    calibration.tell(batch, rows_of(batch, noise))
    return batch

"""How well a series is fitted, by the statistics that its field uses.

With o observed, s modelled, e = o - s, and n values:

    RMSE = √(Σe²/n)          NSE = 1 - Σe²/Σ(o - ō)²           PBIAS = 100 Σe/Σo
    NMBE = 100 Σe/((n-1) ō)  CV(RMSE) = 100 √(Σe²/(n-1))/ō     GEH = √(2e²/(o + s)), at each key
    KGE = 1 - √((r-1)² + (sd(s)/sd(o) - 1)² + (s̄/ō - 1)²)

Modelled values are (..., keys). A statistic may have no value, as the NSE of a constant has none.
"""

import math

import numpy as np

from calibrant.schemas import Fit, Scores
from calibrant.spec.series import Array, Mask
from calibrant.spec.targets import Accept, Target, share_of

_AT_LEAST, _AT_MOST = ("nse", "kge"), ("rmse", "pbias", "nmbe", "cv_rmse")
_ALWAYS = ("rss", "rmse", "nse", "kge", "pbias")
_HOPELESS = 1e12


def statistics(observed: Array, modelled: Array) -> dict[str, Array]:
    errors, count, mean = observed - modelled, len(observed), observed.mean()
    rss, total = np.sum(errors**2, axis=-1), errors.sum(axis=-1)
    spread, own = observed.std(), modelled.std(axis=-1)
    with np.errstate(all="ignore"):
        covariance = (modelled - modelled.mean(axis=-1, keepdims=True)) @ (observed - mean) / count
        correlation = np.where(own > 0, covariance / (own * spread), 0)
        parts = correlation - 1, own / spread - 1, modelled.mean(axis=-1) / mean - 1
        return {
            "rss": rss,
            "rmse": np.sqrt(rss / count),
            "nse": 1 - rss / (count * spread**2),
            "kge": 1 - np.sqrt(sum(part**2 for part in parts)),
            "pbias": 100 * total / (count * mean),
            "nmbe": 100 * total / ((count - 1) * mean),
            "cv_rmse": 100 * np.sqrt(rss / np.float64(count - 1)) / mean,
        }


def geh(observed: Array, modelled: Array) -> Array:
    total = np.maximum(observed + np.maximum(modelled, 0), 1e-300)
    return np.asarray(np.abs(observed - modelled) * np.sqrt(2 / total))


def shortfall(target: Target, modelled: Array, keys: Mask | None = None) -> Array:
    """How far its worst pass mark is missed, as a share of what that allows. At most 0 passes."""
    series, accept = target.series, target.accept or Accept()
    keys = series.fitted if keys is None else keys
    observed, modelled = series.observed[keys], _as_counted(target, modelled)[..., keys]
    misses = [np.full(modelled.shape[:-1], -1.0)]
    if marks := {k: v for k, v in accept if v is not None and k in (*_AT_LEAST, *_AT_MOST)}:
        found = statistics(observed, modelled)
        for name, mark in marks.items():
            if name in _AT_LEAST:
                misses.append((mark - found[name]) / max(1 - mark, 1e-9))
            else:
                misses.append(np.abs(found[name]) / mark - 1)
    if series.tolerance is not None:
        off = (modelled - observed) / series.tolerance[keys]
        faults = {None: np.abs(off), "at_most": off, "at_least": -off}[target.bound]
        misses.append(_largest_of(faults, accept.within or "100%") - 1)
    if accept.geh:
        worst = _largest_of(geh(observed, modelled), accept.geh.share)
        misses.append(worst / accept.geh.below - 1 + 1e-12)
    return np.asarray(np.nan_to_num(misses, nan=_HOPELESS, posinf=_HOPELESS).max(axis=0))


def fit_of(target: Target, modelled: Array) -> Fit:
    fitted = target.series.fitted
    validation = None if fitted.all() else _scores(target, modelled, ~fitted)
    return Fit(**dict(_scores(target, modelled, fitted)), validation=validation)


def _scores(target: Target, modelled: Array, keys: Mask) -> Scores:
    series, accept = target.series, target.accept or Accept()
    if not keys.any():
        return Scores(count=0, **dict.fromkeys(_ALWAYS))
    observed, own = series.observed[keys], _as_counted(target, modelled)[keys]
    wanted = {*_ALWAYS, *accept.to_dict()}
    found = {k: float(v) for k, v in statistics(observed, own).items() if k in wanted}
    if series.tolerance is not None:
        found["within"] = float(np.mean(np.abs(own - observed) <= series.tolerance[keys]))
    if accept.geh:
        found["geh"] = float(np.mean(geh(observed, own) < accept.geh.below))
    passes = bool(shortfall(target, modelled, keys) <= 0) if target.has_pass_mark else None
    finite = {name: value if math.isfinite(value) else None for name, value in found.items()}
    return Scores(count=len(observed), passes=passes, **finite)


def _as_counted(target: Target, modelled: Array) -> Array:
    """On the side that a one-sided series allows, a value is no miss."""
    if target.one_sided is None:
        return modelled
    nearest = np.maximum if target.one_sided == "at_most" else np.minimum
    return np.asarray(nearest(modelled, target.series.observed))


def _largest_of(faults: Array, share: str) -> Array:
    """The largest among this share of the keys that are missed least."""
    place = max(math.ceil(share_of(share) * faults.shape[-1] - 1e-9), 1) - 1
    return np.asarray(np.partition(faults, place, axis=-1)[..., place])

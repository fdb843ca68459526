"""Numbers that a model writes where it has no result, such as -9999 or 1e30."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from calibrant.readers.records import Column, Records, listing
from calibrant.spec.model import FileOptions

# Codes wherever they stand, even in every row: nines below 0, Raven's blank, and huge round numbers
# (MODFLOW's, CMIP's, NetCDF's default fill, and the largest single and double).
_NINES = [-float(f"{'9' * n}.{tail}") for n in range(2, 6) for tail in ("0", "9", "99", "999")]
_NINES += [1.0 - 10**n for n in range(6, 11)]
_HUGE = [1e20, 1e30, 1e31, 1e32, 1e35, 1e36, 1e37, 1e38, 9.96921e36, 3.402823e38, 1.797693e308]
_SURE = np.array([*_NINES, -1.2345, -32767, -32768, -2147483647, *_HUGE, *(-h for h in _HUGE)])
# Codes only among values that are far smaller.
_LIKELY = np.array(
    [*(-c for c in _NINES if c < -999), -888, -8888, -7777, -6999, 6999, 1e10, -1e10]
)
# Codes only among values that are never negative, and not all whole.
_SMALL = np.array([-9, -9.9, -9.99])
_CODES = np.sort(np.concatenate([_SURE, _LIKELY, _SMALL]))
_NEAR = 0.2  # other values this near show that a number is only passing through
_FAR_SMALLER = 0.1
_SAME = 2e-7  # single precision


def _equal(values: Column, code: float) -> np.ndarray:
    reach = abs(code) * (2e-5 if abs(code) > 1e15 else _SAME if code % 1 else 0)
    return (values >= code - reach) & (values <= min(code + reach, np.finfo(float).max))


def suspected_codes(values: Column, usual: Sequence[float] = ()) -> list[float]:
    """`usual` are values that are expected of the column, such as its target."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for extreme in dict.fromkeys((float(low), float(high))):
        near = _CODES[np.abs(_CODES / 2 - extreme / 2) <= np.abs(_CODES) * 1e-4]
        for code in (float(c) for c in near if _equal(np.array(extreme), float(c))):
            others = np.append(values[~_equal(values, code) & ~np.isnan(values)], usual)
            if code in _SURE:
                is_code = not (np.abs(others / 2 - code / 2) <= _NEAR * abs(code) / 2).any()
                is_code &= code != -1.2345 or not (others < 0).any()
            elif code in _SMALL:
                is_code = bool(
                    (others >= 0).all() and (others[: others.size - len(usual)] % 1).any()
                )
            else:
                is_code = others.size > 0 and bool(
                    (np.abs(others) < _FAR_SMALLER * abs(code)).all()
                )
            if is_code:
                return [code, *suspected_codes(others[: len(others) - len(usual)], usual)]
    return []


def _candidates(records: Records) -> list[str]:
    """Among many short columns, the few that are worth a look."""
    names = list(records.columns)
    if len(names) < 100 or records.count * len(names) > 10**7:
        return names
    values = np.array(list(records.columns.values()))
    above = np.searchsorted(_CODES, values).clip(1, len(_CODES) - 1)
    near = [
        np.abs(_CODES[i] / 2 - values / 2) <= np.abs(_CODES[i]) * 1e-4 for i in (above - 1, above)
    ]
    return list(compress(names, np.any(near, axis=(0, 2))))


def without_codes(
    records: Records, options: FileOptions, usual: Callable[[str], Sequence[float] | None]
) -> Records:
    """Declared codes become missing values. With none declared, so do suspected ones, aloud.

    `usual` gives what is expected of a column, or None if no code is to be suspected there.
    """
    columns, suspects = dict(records.columns), dict[float, list[str]]()
    for name in records.columns if options.missing else _candidates(records):
        values = records.columns[name]
        if options.missing is not None:
            codes = list(options.missing)
        else:
            codes = [] if (own := usual(name)) is None else suspected_codes(values, own)
        for code in codes:
            if (marked := _equal(values, code)).any():
                columns[name] = np.where(marked, np.nan, columns[name])
                suspects.setdefault(code, []).append(f'"{name}"')
    if options.missing is not None or not suspects:
        return replace(records, columns=columns)
    codes_shown = " or ".join(re.sub(r"e\+", "e", f"{code:.10g}") for code in suspects)
    names = listing(dict.fromkeys(name for each in suspects.values() for name in each))
    return replace(records, columns=columns).noting(
        f"In {records.source}, {codes_shown} in {names} looks like a code for a missing value, and "
        f"is taken as one. To confirm that, set {options.setting('missing', list(suspects))}; if "
        f"it is a real value, set {options.setting('missing', [])}."
    )

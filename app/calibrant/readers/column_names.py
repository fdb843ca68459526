"""What a column's name, or a cell's form, says about its job in a table."""

import re
from functools import lru_cache

from calibrant.readers.records import canonical

SURE_COUNTERS = ("iteration", "iter")
LIKELY_COUNTERS = ("iterations", "it", "step", "epoch", "episode", "generation", "n", "time", "t")
COUNTER_NAMES = (*SURE_COUNTERS, *LIKELY_COUNTERS)

_CALENDAR = {
    *("year", "yr", "years", "month", "mon", "mo", "week", "day", "days", "da", "doy", "jday"),
    *("jd", "julian", "hour", "hours", "hr", "minute", "second", "quarter", "season"),
}
_CLOCKS = {
    *COUNTER_NAMES,
    *("timestep", "tick", "ticks", "cycle", "round", "period", "interval"),
    *(
        "date",
        "datetime",
        "timestamp",
        "begin",
        "end",
        "simtime",
        "totim",
        "nstep",
        "istep",
        "steps",
    ),
    *("kper", "kstp", "niter", "gen", "frame", "draw"),
}
# Words that may stand beside a clock's without changing its sense, as in `Time_Iter` or `sim day`.
_BESIDE = {
    *("sim", "simulation", "model", "global", "current", "cur", "inner", "outer", "sub", "of"),
    *("report", "load", "major", "total", "totl"),
    *("number", "no", "nr", "num", "index", "count", "stress", "newton", "nonlinear", "linear"),
    *("s", "sec", "ms", "ps", "fs", "ns", "min", "h", "d", "utc", "local", "elapsed", "physical"),
}
_PLACES = {
    *("id", "name", "reach", "rch", "sub", "subbasin", "hru", "site", "station", "gauge", "gage"),
    *("node", "cell", "link", "edge", "lane", "zone", "region", "well", "probe", "layer", "unit"),
    *("run", "chain", "replicate", "rep", "replication", "seed", "scenario", "member", "trial"),
    *("agent", "species", "group", "element", "feature", "location", "loc", "point", "bus", "gis"),
    *("segment", "seg", "patch", "realization", "realisation", "fold", "case", "trno", "rank"),
}
_NAMES = {
    *("variable", "var", "name", "parameter", "param", "metric", "tag", "key", "quantity"),
    *("statistic", "measure", "output", "channel", "indicator", "field"),
}
_UNIT = re.compile(r"(?<=\S)\s*(\(.*\)|\[.*\])\s*$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DAY = (
    rf"\d{{1,4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d{{1,4}}|\d\d?/\d\d?|\d{{4}}-\d\d|\d\d?(?:{_MONTH})\d+"
)
_TIME = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AP]M)?(?:Z|\s*[+-]\d\d:?\d\d)?"
DAY, TIME = re.compile(_DAY, re.I), re.compile(_TIME, re.I)
_MOMENT = re.compile(
    rf"(?:{_DAY})(?:[T_\s]+{_TIME})?|{_TIME}|(?:\d\d?[ -])?(?:{_MONTH})\w*\.?[ -][\d ,:]+", re.I
)


def is_moment(cell: str) -> bool:
    """A date, a time of day, or both."""
    return bool(_MOMENT.fullmatch(cell))


@lru_cache(maxsize=2**12)
def words_of(name: str) -> tuple[str, ...]:
    """In lower case and without a unit: `[step]`, `Time (ps)` and `timeStep` all have theirs."""
    return tuple(word.lower() for word in _WORD.findall(_UNIT.sub("", name)))


def counter_name(name: str) -> str | None:
    """Which of the usual names for a counter this is."""
    bare = canonical(_UNIT.sub("", name)).strip("[]()<>#_")
    return bare if bare in COUNTER_NAMES else None


def is_clock(name: str) -> bool:
    """Whether it says when, as a counter, a time or a part of a date does."""
    words = set(words_of(name))
    return bool(words & (_CLOCKS | _CALENDAR)) and words <= _CLOCKS | _CALENDAR | _BESIDE


def is_calendar(name: str) -> bool:
    return is_clock(name) and not _CALENDAR.isdisjoint(words_of(name))


def counts_iterations(name: str) -> bool:
    return is_clock(name) and not {*SURE_COUNTERS, "niter", "inner"}.isdisjoint(words_of(name))


def is_a_name_column(name: str) -> bool:
    """Whether its cells may be the names of what another column measures."""
    words = set(words_of(name))
    return bool(words & _NAMES) and words <= {*_NAMES, "id"}


def is_place(name: str) -> bool:
    """Whether it says where, or which of several runs."""
    words = set(words_of(name))
    return bool(words & _PLACES) and (words <= _PLACES | _BESIDE or "id" in words)

"""A target: the value or the series that one output should have, and how near is near enough."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from calibrant.errors import InvalidInput, invalid, under
from calibrant.spec.keys import (
    DateOrder,
    Key,
    position_of,
    read_keys,
    sort_key,
    text_of,
    unambiguous,
)
from calibrant.spec.series import Array, Series, as_names
from calibrant.spec.validation import LARGEST_NUMBER, Boolean, Name, Number, Table

FARTHEST_MISS = 1e9  # tolerances; a value beyond counts as this far, so that squares stay finite
MOST_OBSERVATIONS = 100_000
_LEAST_WEIGHT = 1e-100

Bound = Literal["at_least", "at_most"]

_SIZE_FORMS = 'a number above 0, in the metric\'s units, or a share of the value such as "2%"'
_OF_SERIES = ("key", "correlation", "window", "validation", "interpolate", "accept", "dates")
_OF_SERIES_TOO = ("weights", "one_sided", "by_name")


def _size(given: object) -> float | str:
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 < size <= LARGEST_NUMBER:
        raise ValueError(f"must be {_SIZE_FORMS}, not {given!r:.60}.")
    return text if text.endswith("%") else size


def _share(given: object) -> str:
    if not (isinstance(size := _size(given), str) and share_of(size) <= 1):
        raise ValueError(f'must be a share such as "85%", not {given!r:.60}.')
    return size


def share_of(text: str) -> float:
    return float(text.removesuffix("%")) / 100


Share = Annotated[str, BeforeValidator(_share)]
Positive = Annotated[Number, Field(gt=0)]
Weight = Annotated[Number, Field(ge=0, le=1e50)]
End = Annotated[str, BeforeValidator(text_of, json_schema_input_type=str | float)]


class Window(Table):
    """A range of keys, which must be numbers or dates. Both ends are included."""

    model_config = ConfigDict(serialize_by_alias=True)

    start: End | None = Field(
        default=None, alias="from", description="The first key. Leave it out for no lower end."
    )
    end: End | None = Field(
        default=None, alias="to", description="The last key. Leave it out for no upper end."
    )


class Geh(Table):
    """A pass mark for hourly traffic counts."""

    below: Positive = Field(
        default=5, description="A key passes if its GEH statistic is below this."
    )
    share: Share = Field(default="85%", description="The share of keys that must pass.")


class Accept(Table):
    """Pass marks for a series. All that you give must be met."""

    nse: Annotated[Number, Field(le=1)] | None = Field(
        default=None, description="The lowest Nash-Sutcliffe efficiency that passes."
    )
    kge: Annotated[Number, Field(le=1)] | None = Field(
        default=None, description="The lowest Kling-Gupta efficiency that passes."
    )
    rmse: Positive | None = Field(
        default=None, description="The largest root mean square error that passes."
    )
    pbias: Positive | None = Field(
        default=None, description="The largest bias that passes, in per cent and of either sign."
    )
    nmbe: Positive | None = Field(
        default=None,
        description="The largest normalised mean bias error that passes, in per cent and of "
        "either sign.",
    )
    cv_rmse: Positive | None = Field(
        default=None,
        description="The largest coefficient of variation of the RMSE that passes, in per cent.",
    )
    within: Share | None = Field(
        default=None,
        description='The share of keys that must be within `tolerance`, such as `"90%"`. By '
        "default all must be.",
    )
    geh: Geh | None = Field(default=None, description="A pass mark on the GEH statistic.")


class Forecast(Table):
    """An output with no target, to be predicted."""

    column: Name | None = Field(
        default=None, description="Its name in the model's output, if that differs."
    )


class Target(Table):
    """What one output should be. Give one of `value`, `at_least`, `at_most` and `observed`."""

    value: Number | None = Field(default=None, description="The value to match.")
    at_least: Number | None = Field(
        default=None, description="A lower bound. Any higher value meets the target."
    )
    at_most: Number | None = Field(
        default=None, description="An upper bound. Any lower value meets the target."
    )
    observed: dict[str, float | None] | None = Field(
        default=None,
        description='A measured series, such as `{ "2019-01-01" = 3.2 }`. An empty value is a '
        "gap, and is skipped. A campaign file may give the path of a data file "
        "instead.",
    )
    tolerance: float | str | None = Field(
        default=None,
        description="The largest difference that still meets the target, in the metric's units or "
        'as `"2%"`. A single value needs this or `sd`. For a series, it applies at '
        "each key.",
    )
    column: Name | None = Field(
        default=None,
        description="The metric's name in the model's output, if that differs from the target's "
        "name.",
    )
    key: tuple[Name, ...] | None = Field(
        default=None,
        description="For a series in files: the column, or columns, that pair observed rows with "
        "the model's rows.",
    )
    sd: float | str | dict[str, float] | None = Field(
        default=None,
        description='The standard deviation of observed minus modelled: a number, `"10%"` of each '
        "value, a table by key, or the name of a column in the data file. Without "
        "it, a series gets one estimated from its residuals.",
    )
    errors: Literal["normal", "lognormal", "count"] | None = Field(
        default=None,
        description='The distribution of the errors. The default is `"normal"`. A lognormal `sd` '
        'is that of the natural logarithm, so `"10%"` is 0.1. Counts are Poisson with '
        "an estimated dispersion, and take no `sd`.",
    )
    correlation: Annotated[Number, Field(ge=0, le=0.999)] | None = Field(
        default=None,
        description="For a series: the correlation of neighbouring errors. By default it is "
        "estimated if the keys are numbers or dates. It widens the intervals, and "
        "does not move the best fit.",
    )
    window: Window | None = Field(
        default=None,
        description="For a series: fit only these keys, for example to leave out a warm-up period.",
    )
    validation: Window | None = Field(
        default=None, description="For a series: never fit these keys, and score them separately."
    )
    weight: Annotated[Number, Field(ge=1e-12, le=1e12)] | None = Field(
        default=None, description="Multiplies this target's share of the misfit. The default is 1."
    )
    interpolate: Boolean | None = Field(
        default=None,
        description="For a series: interpolate the model's output linearly at keys that the model "
        "does not write.",
    )
    accept: Accept | None = Field(
        default=None, description="For a series: pass marks, such as `{ nse = 0.65 }`."
    )
    dates: DateOrder | None = Field(
        default=None, description="For a series: how to read a date such as 03/04/2019."
    )
    weights: dict[str, Weight] | None = Field(
        default=None,
        description="For a series: a weight for each key, instead of `sd`, as in PEST. Each "
        "residual is multiplied by its weight. A key with weight 0 is reported but "
        "not fitted.",
    )
    one_sided: Bound | None = Field(
        default=None,
        description="For a series: the side of the observations on which the model may lie "
        "without adding to the misfit.",
    )
    by_name: Boolean | None = Field(
        default=None,
        description="For a series: `true` if its keys are the names of outputs. They are then "
        "never read as numbers or dates.",
    )

    @property
    def is_series(self) -> bool:
        return self.observed is not None

    @property
    def has_pass_mark(self) -> bool:
        return self.tolerance is not None or bool(self.accept and self.accept.to_dict())

    @property
    def aim(self) -> float:
        """Of a scalar."""
        return next(aim for aim in (self.value, self.at_least, self.at_most) if aim is not None)

    @property
    def bound(self) -> Bound | None:
        if self.at_least is not None:
            return "at_least"
        return self.one_sided if self.at_most is None else "at_most"

    @property
    def width(self) -> float:
        """A scalar's tolerance, or else its sd, in the metric's own units."""
        size = self.sd if self.tolerance is None else self.tolerance
        assert isinstance(size, float | str)
        return abs(self.aim) * share_of(size) if isinstance(size, str) else size

    @cached_property
    def series(self) -> Series:
        labels, keys, observed = self._observations()
        fitted = self._inside("window", keys, default=True)
        validated = self._inside("validation", keys, default=False)
        if not (fitted := fitted & ~validated).any():
            cure = "Check the window and the validation period." * bool(labels)
            raise invalid("observed", "invalid_value", "has no value to fit.", cure)
        used = np.flatnonzero(fitted | validated).tolist()
        # The order in which they were given may not survive being stored.
        used.sort(key=lambda index: sort_key(keys[index]))
        labels, keys, observed = [labels[i] for i in used], [keys[i] for i in used], observed[used]
        self._check_values(labels, observed)
        sd, tolerance = (self._sizes(name, labels, keys, observed) for name in ("sd", "tolerance"))
        fitted = fitted[used]
        if self.weights is not None:
            weights = self._by_key("weights", self.weights, keys)
            if np.isnan(weights).any():
                problem = f'has no value at the key "{labels[np.argmax(np.isnan(weights))]}".'
                raise invalid("weights", "required", problem, "Add a weight, which may be 0.")
            fitted &= weights > _LEAST_WEIGHT
            sd = np.where(weights > _LEAST_WEIGHT, 1 / weights.clip(_LEAST_WEIGHT), np.inf)
        reading = bool(self.interpolate), self.dates, bool(self.by_name)
        return Series(labels, keys, observed, fitted, sd, tolerance, *reading)

    @model_validator(mode="before")
    @classmethod
    def _ask_for_a_tolerance(cls, data: object) -> object:
        others = cls.model_fields.keys() - {"tolerance", "sd", "observed"}
        if isinstance(data, dict) and {k for k, v in data.items() if v is not None} <= others:
            raise invalid("tolerance", "required", "is required.", f"Give {_SIZE_FORMS}.")
        return data

    @field_validator("tolerance", "sd", mode="before")
    @classmethod
    def _read_size(cls, given: object, info: ValidationInfo) -> object:
        if isinstance(given, Mapping) and info.field_name == "sd":
            return {text_of(key): value for key, value in given.items()}
        return given if given is None else _size(given)

    @field_validator("weights", mode="before")
    @classmethod
    def _spell_keys(cls, given: object) -> object:
        return {text_of(k): v for k, v in given.items()} if isinstance(given, Mapping) else given

    @field_validator("key", mode="before", json_schema_input_type=str | list[str] | None)
    @classmethod
    def _list_columns(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given or None

    @field_validator("observed", mode="before")
    @classmethod
    def _read_observed(cls, given: object) -> object:
        if given is None:
            return None
        if not isinstance(given, Mapping) or isinstance(given.get("file"), str):
            example = '{"2019-01-01": 3.2}'
            raise ValueError(
                f"give keys and values, like {example}. Only a campaign file may name a data file."
            )
        if len(given) > MOST_OBSERVATIONS:
            problem = f"has {len(given):,} values, and the limit is {MOST_OBSERVATIONS:,}."
            raise invalid("", "out_of_range", problem, "Use fewer, or average them.")
        found = {text_of(key): _observation(key, value) for key, value in given.items()}
        if len(found) < len(given):
            raise invalid("", "duplicate_key", "has a key twice, as a number and as text.")
        return found

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.value, self.at_least, self.at_most, self.observed].count(None) != 3:
            problem = "give exactly one of value, at_least and at_most, or an observed series."
            cure = "For a band, give its middle as the value and half its width as the tolerance."
            raise invalid("value", "incompatible", problem, cure)
        if not self.is_series:
            self._check_scalar()
        elif self.accept and self.accept.within and self.tolerance is None:
            raise invalid("accept.within", "incompatible", "needs a tolerance.", "Add one.")
        if self.errors == "count" and self.sd is not None:
            problem = 'cannot go with errors = "count", whose spread comes from the count itself.'
            raise invalid("sd", "incompatible", problem, "Remove one of them.")
        if self.weights is not None and (self.sd is not None or self.errors == "count"):
            problem = 'cannot go with sd, or with errors = "count".'
            raise invalid("weights", "incompatible", problem, "Keep one.")
        if self.has_pass_mark and not self.series.fitted.any():
            raise invalid("weights", "incompatible", "are all 0, so no pass mark can be judged.")
        if self.series.positions is None and (self.interpolate or self.correlation):
            key = "interpolate" if self.interpolate else "correlation"
            raise invalid(key, "incompatible", "needs keys that are numbers or dates.")
        return self

    def _check_scalar(self) -> None:
        given = [key for key in _OF_SERIES + _OF_SERIES_TOO if getattr(self, key) is not None]
        for key in given + ["sd"] * isinstance(self.sd, dict):
            raise invalid(
                key, "incompatible", "is only for a series.", "Remove it, or add observed."
            )
        if not 0 < self.width <= LARGEST_NUMBER:
            key = "sd" if self.tolerance is None else "tolerance"
            problem = f"{getattr(self, key)} of {self.aim:g} is {self.width:g}."
            raise invalid(key, "out_of_range", problem, "Give it in the metric's own units.")

    def _observations(self) -> tuple[list[str], list[Key], Array]:
        if self.observed is None:
            return [""], [("",)], np.array([self.aim])
        texts, seen = list(self.observed), dict[Key, str]()
        for text, key in zip(texts, self._keys("observed", texts), strict=True):
            if not key:
                raise invalid("observed", "invalid_value", "has an empty key.", "Fill it in.")
            if seen.setdefault(key, text) != text:
                problem = f'"{seen[key]}" and "{text}" are the same key.'
                raise invalid("observed", "duplicate_key", problem, "Keep one, or use their mean.")
        keys = [key for key, text in seen.items() if self.observed[text] is not None]
        values = np.array([self.observed[seen[key]] for key in keys], float)
        labels = [seen[key] if self.by_name else unambiguous(seen[key], key) for key in keys]
        return labels, keys, values

    def _keys(self, name: str, texts: list[str]) -> list[Key]:
        try:
            return as_names(texts) if self.by_name else read_keys(texts, self.dates)
        except InvalidInput as error:
            raise under(name, error) from None

    def _inside(self, name: str, keys: list[Key], default: bool) -> np.ndarray:
        if (window := getattr(self, name)) is None or not keys:
            return np.full(len(keys), default)
        inside, places = np.ones(len(keys), bool), list(map(position_of, keys))
        for side, text, sign in (("from", window.start, 1), ("to", window.end, -1)):
            if text is None:
                continue
            (end,) = self._keys(f"{name}.{side}", [text])
            numeric = [isinstance(key[-1], int | float) for key in (end or ("",), keys[0])]
            if None in places or (at := position_of(end)) is None or numeric[0] != numeric[1]:
                problem = f'"{text}" and the keys must all be numbers, or all be dates.'
                raise invalid(f"{name}.{side}", "incompatible", problem)
            whole_day = side == "to" and not numeric[0] and ":" not in text
            inside &= sign * (np.array(places, float) - at - whole_day * 86_399.999) >= 0
        if name == "validation" and not inside.any():
            raise invalid(name, "invalid_value", "contains no observed key.", "Check from and to.")
        return inside

    def _check_values(self, labels: list[str], observed: Array) -> None:
        wrong = observed <= 0 if self.errors == "lognormal" else observed < 0
        counts = self.errors == "count" or (self.accept and self.accept.geh)
        if (self.errors == "lognormal" or counts) and wrong.any():
            first = int(np.argmax(wrong))
            why = "has no logarithm" if self.errors == "lognormal" else "cannot be a count"
            problem = f'the value at the key "{labels[first]}" is {observed[first]:g}, which {why}.'
            cure = 'Leave it empty if it is a gap, or use errors = "normal".'
            raise invalid("observed", "not_positive", problem, cure)

    def _by_key(self, name: str, given: Mapping[str, float], keys: list[Key]) -> Array:
        by_key = dict(zip(self._keys(name, list(given)), given.values(), strict=True))
        return np.array([by_key.get(key, np.nan) for key in keys])

    def _sizes(
        self, name: str, labels: list[str], keys: list[Key], observed: Array
    ) -> Array | None:
        """An sd of lognormal errors is that of their logarithm, so 10% is 0.1."""
        if (given := getattr(self, name)) is None:
            return None
        if isinstance(given, dict):
            sizes = self._by_key(name, given, keys)
        elif isinstance(given, str):
            in_logs = name == "sd" and self.errors == "lognormal"
            sizes = share_of(given) * (np.ones(len(keys)) if in_logs else np.abs(observed))
        else:
            sizes = np.full(len(keys), given)
        if not (sizes > 0).all():
            first = np.argmin(sizes > 0)
            problem = f'has no value above 0 at the key "{labels[first]}".'
            cure = "Add one."
            if isinstance(given, str):
                problem = f'is a share of the observation at the key "{labels[first]}", which is 0.'
                cure = "Give it in the metric's own units: one number, or one for each key."
            raise invalid(name, "out_of_range", problem, cure)
        return sizes


def _observation(key: object, value: object) -> float | None:
    """None for a gap."""
    if value is None or value == "":
        return None
    if isinstance(value, str | bool) or not hasattr(value, "__float__"):
        raise invalid(
            (text_of(key),), "wrong_type", f"must be a number or null, not {value!r:.60}."
        )
    if not abs(value) <= 1e100 and value == value:  # type: ignore[arg-type]
        raise invalid((text_of(key),), "out_of_range", "must lie within ±1e100.")
    return None if math.isnan(value) else float(value)

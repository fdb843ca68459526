"""Observed series: their keys, windows and sizes, and the pairing of a model's values with them."""

from datetime import date

import numpy as np
import pytest

from calibrant import Calibration, InvalidInput
from calibrant.answers.fit_statistics import fit_of
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.keys import read_keys
from calibrant.spec.targets import Target

WORKED = dict(enumerate([100, 200, 300, 400, 500], 1)), np.array([110.0, 190, 330, 300, 520])


def campaign(search=(), **target):
    parameters, search = {"x": {"low": 0, "high": 1}}, {"continuation": "none", **dict(search)}
    return {"parameters": parameters, "targets": {"flow": target}, "search": search}


def paired(written, **target):
    return CampaignSpec.parse(campaign(**target)).outputs.table([{"flow": written}])[0].tolist()


@pytest.mark.parametrize(
    ("observed", "written"),
    [
        (1, "1.0"),
        ("0.3", 0.1 + 0.2),
        ("1e3", 1000),
        ("Main  Street", "MAIN STREET"),
        ("2019-01-31", date(2019, 1, 31)),
        ("2019-01-31", "2019/1/31 00:00:00"),
        ("2019-01-31", "31/01/2019"),
        ("2019-01-31", "1/31/2019"),
        ("2019-02-01", "01.02.2019"),
        ("2019-01-31", "31 Jan 2019"),
        ("2019-01-31", 20190131),
        ("20190131", "2019-01-31"),
        ("2019-02-01", "2019-01-31 24:00"),
        ("2019-01-31T13:00Z", "2019-01-31 14:00+01:00"),
        ("2019-01-31T13:00", "1/31/2019 1:00 PM"),
        ("North/2019-01-31", "north/2019/01/31"),
        ("a/2", ("A", 2.0)),
    ],
)
def test_keys_pair_however_they_are_spelled(observed, written):
    assert paired({"other": 1, written: 7}, observed={observed: 5}) == [7]


def test_long_numbers_stay_apart():
    ids = {"9007199254740993": 1, "9007199254740992": 2}
    assert paired(ids, observed=dict.fromkeys(ids, 0)) == [2, 1]


def test_a_date_in_doubt_is_settled_by_the_others_or_by_the_target():
    observed = {"2019-02-01": 0}
    assert paired({"01/02/2019": 1, "02/01/2019": 2, "13/01/2019": 3}, observed=observed) == [1]
    assert paired({"01/02/2019": 1, "02/01/2019": 2}, observed=observed, dates="month-first") == [2]
    with pytest.raises(InvalidInput, match=r'"01/02/2019" may have .* dates = "day-first"'):
        paired({"01/02/2019": 1}, observed=observed)


def test_gaps_and_the_warm_up_are_skipped_and_validation_is_kept_apart():
    observed = {f"2019-01-0{day} 12:00": day for day in range(1, 8)} | {"2019-01-03 12:00": None}
    periods = {"window": {"from": date(2019, 1, 2), "to": "2019-01-06"}}
    series = Target.parse(
        {"observed": observed, "validation": {"from": "2019-01-06"}} | periods
    ).series
    assert series.observed.tolist() == [2, 4, 5, 6, 7]
    assert series.fitted.tolist() == [True, True, True, False, False]


def test_interpolation_stays_within_each_curve_and_its_ends():
    written = {"a/0": 0, "a/10": 100, "b/4": 1, "b/2": 3}
    assert paired(written, observed={"a/2.5": 0, "a/10": 0, "b/3": 0}, interpolate=True) == [
        25,
        100,
        2,
    ]
    with pytest.raises(InvalidInput, match=r'key "b/5".*narrow targets.flow.window'):
        paired(written, observed={"b/5": 0}, interpolate=True)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({1: 0}, r'no value of "flow" for the key "2" and 1 more of its 3 keys.*interpolate'),
        ({1: 0, "1.0": 0, 2: 0, 3: 0}, r'the key "1.0" comes twice'),
        ({1: 0, 2: "wet", 3: 0}, r'key "2", is \'wet\''),
        (4.0, "is a series"),
    ],
)
def test_rows_that_cannot_be_paired_are_refused_and_the_batch_still_waits(written, message):
    calibration = Calibration(campaign(observed={1: 1, 2: 2, 3: 3}))
    with pytest.raises(InvalidInput, match=message):
        calibration.tell(batch := calibration.ask(), [{"flow": written}])
    assert calibration.in_flight == [batch]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"observed": {"1": 1, "1.0": 2}}, r'observed: "1" and "1.0" are the same key'),
        ({"observed": {"a": 0}, "errors": "lognormal"}, r'key "a" is 0.*errors = "normal"'),
        ({"observed": {"a": -1}, "errors": "count"}, "cannot be a count"),
        ({"observed": {"a": 0}, "sd": "10%"}, r'sd: is a share .* key "a", which is 0'),
        ({"observed": {"a": 1, "b": 1}, "sd": {"A": 1}}, r'sd: .* at the key "b"'),
        ({"observed": {"a": None}}, "has no value to fit"),
        ({"observed": {"a": "1"}}, "observed.a: must be a number"),
        ({"observed": "gauge.csv"}, "Only a campaign file may name a data file"),
        ({"observed": {"a": 1}, "window": {"from": 1}}, "window.from: .* numbers, or all be dates"),
        ({"observed": {1: 1}, "window": {"form": 1}}, 'Did you mean "from"'),
        ({"observed": {1: 1}, "validation": {"from": 2}}, "contains no observed key"),
        ({"observed": {"a": 1}, "interpolate": True}, "needs keys that are numbers or dates"),
        ({"observed": {1: 1}, "accept": {"within": "90%"}}, "needs a tolerance"),
        ({"value": 1, "tolerance": 1, "accept": {"nse": 0.5}}, "accept: is only for a series"),
        (
            {"observed": dict.fromkeys(range(100_001), 1)},
            "100,001 values, and the limit is 100,000",
        ),
    ],
)
def test_a_fault_in_a_series_is_named(target, message):
    with pytest.raises(InvalidInput, match=message):
        CampaignSpec.parse(campaign(**target))


def test_the_goal_follows_from_the_targets():
    def goal(**target):
        return CampaignSpec.parse(campaign(**target)).goal

    assert goal(observed={1: 1}) == goal(value=1, sd=1) == "fit"
    assert goal(observed={1: 1}, accept={"rmse": 1}) == goal(value=1, tolerance=1) == "targets"
    for search, message in [
        ({"goal": "targets"}, "no tolerance"),
        ({"policy": "paper"}, "does not support"),
    ]:
        with pytest.raises(InvalidInput, match=message):
            goal(search=search, observed={1: 1})


def test_the_statistics_match_a_worked_example():
    accept = {"nmbe": 10, "cv_rmse": 30, "geh": {"below": 5, "share": "85%"}, "within": "60%"}
    fit = fit_of(
        Target.parse({"observed": WORKED[0], "tolerance": 20, "accept": accept}), WORKED[1]
    )
    expected = {"count": 5, "rss": 11500, "rmse": 47.958315, "nse": 0.885, "kge": 0.933328}
    expected |= {
        "pbias": 3.333333,
        "nmbe": 4.166667,
        "cv_rmse": 17.873009,
        "geh": 0.8,
        "within": 0.6,
    }
    assert {name: fit[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("met", "missed"),
    [
        ({"nse": 0.88}, {"nse": 0.89}),
        ({"kge": 0.93}, {"kge": 0.94}),
        ({"rmse": 48}, {"rmse": 47.9}),
        ({"pbias": 3.4}, {"pbias": 3.3}),
        ({"nmbe": 5, "cv_rmse": 18}, {"nmbe": 5, "cv_rmse": 15}),
        ({"geh": {"share": "80%"}}, {"geh": {"share": "85%"}}),
    ],
)
def test_each_pass_mark_is_met_on_one_side_only(met, missed):
    fits = (
        fit_of(Target.parse({"observed": WORKED[0], "accept": a}), WORKED[1]) for a in (met, missed)
    )
    assert [fit.passes for fit in fits] == [True, False]


def test_a_column_of_dates_and_one_of_times_pair_with_a_timestamp():
    joined = ["06/14/2024/21:05:00", "2024-06-14/21:05", "well 3/14.06.2024/9:05 PM"]
    (moment,) = read_keys(["2024-06-14T21:05:00"])
    assert [read_keys([text])[0] for text in joined] == [moment, moment, ("well 3", *moment)]

"""The fit and the posterior, in a report and in a notebook."""

import re
from functools import cache

import numpy as np
import pytest

from calibrant import Calibration
from calibrant.answers.fit_statistics import fit_of
from calibrant.report import fit_charts, posterior_charts, svg
from calibrant.report.chart import OBSERVED, Axis, Chart, Layer
from calibrant.report.html import render_report
from calibrant.schemas import Marginal
from calibrant.spec.targets import Target
from tests.answers.campaigns import spec_of, surveyed, tilted
from tests.answers.lines import campaign, fitted
from tests.dashboard.browser import accessibility_faults, chromium


@cache
def straight():
    spec = campaign(validation={"from": 35}, accept={"nse": 0.5})
    return fitted(spec | {"name": "<b>line</b>", "search": spec["search"] | {"goal": "fit"}})


def drawn_in(page):
    return re.findall(r'<svg class="plot[^>]* aria-label="([^"]*)"', page)


def test_a_report_draws_the_fit_the_posterior_and_the_forecasts():
    page = straight().report()
    fit = ["y: observed and modelled", "y: modelled against observed", "y: residuals"]
    assert drawn_in(page) == [*fit, "a", "b", "b against a", "far"]
    assert "at least 0.5" in page and f"y at {straight().explain().fit.worst[0].key}<" in page


def test_an_explanation_stored_with_no_bands_or_sample_still_gives_a_report():
    facts = straight()._record().facts()
    stored = facts.model_dump()
    del stored["explanation"]["sample"], stored["explanation"]["fit"]["worst"]
    del stored["explanation"]["answer"]["misfit_by_target"]
    for name in ("has_dates", "sd", "tolerance", "model_band", "observation_band"):
        del stored["explanation"]["fit"]["series"]["y"][name]
    assert len(drawn_in(render_report(facts.model_validate(stored)))) == 3


def test_a_notebook_shows_the_answer_and_the_fit():
    cell = straight()._repr_html_()
    assert drawn_in(cell) == ["y: observed and modelled"]
    assert "95% interval" in cell and "&lt;b&gt;line" in cell and "<script" not in cell


def test_a_notebook_shows_scalar_targets_and_a_calibration_that_has_not_begun():
    assert "no answer" in Calibration(spec_of(2, 2))._repr_html_()
    calibration = surveyed(spec_of(2, 2), tilted, runs=4)
    before = calibration.best(), calibration.batches
    assert "Chance met" in calibration._repr_html_()
    assert (calibration.best(), calibration.batches) == before


@pytest.mark.parametrize("off", [0.01, 0.06, 0.3])
@pytest.mark.parametrize(
    "marks",
    [
        {"accept": {"nse": 0.9, "pbias": 5}},
        {"accept": {"kge": 0.9, "rmse": 20, "nmbe": 20, "cv_rmse": 20}},
        {"accept": {"geh": {"below": 1, "share": "75%"}}},
        {"tolerance": 15, "accept": {"within": "50%"}},
        {"tolerance": 15},
    ],
)
def test_a_series_passes_just_when_each_of_its_marks_is_met(marks, off):
    target = Target.parse({"observed": {1: 100, 2: 200, 3: 300, 4: 400}} | marks)
    fit = fit_of(target, target.series.observed * (1 + off))
    found = fit_charts.pass_marks({"y": target}, {"y": fit})
    assert found and all(mark.met for mark in found) == fit.passes


def test_the_shares_of_the_misfit_add_up_with_many_targets_and_prior_information():
    parts = {f"m{k}": 1.0 for k in range(40)}
    answer = (
        straight().explain().answer.model_copy(update={"misfit": 50, "misfit_by_target": parts})
    )
    chart = fit_charts.shares_chart(answer)
    assert chart.keys[-2:] == ["10 other targets", "Prior information"]
    assert chart.layers[0].values[-3:] == [2, 20, 20]


def test_two_histograms_keep_their_areas_on_shared_edges():
    def marginal(edges, shares):
        ends = {"value": edges[1], "low": edges[0], "high": edges[-1]}
        return Marginal(edges=edges, shares=shares, prior=None, scale="log", **ends)

    both = {"one": marginal([1, 10, 1000], [0.5, 0.5]), "two": marginal([5, 20, 50], [0.9, 0.1])}
    chart = posterior_charts.overlaid("k", both)
    for layer in chart.layers:
        heights = np.array(layer.values[:-1], float)
        assert np.nansum(heights * np.diff(np.log10(chart.xs))) == pytest.approx(1, abs=1e-3)


def test_values_are_placed_on_linear_and_log_scales():
    dots = Layer("dots", "", OBSERVED, [1, 10, None, 100])
    axes = Axis("x", range=(0, 4)), Axis("y", "log", (1, 100))
    drawn = svg.drawing(Chart("", "", *axes, [0, 1, 2, 4], [dots]))
    assert drawn.shapes[0].dots == [(0, 100), (25, 50), (100, 0)]
    assert drawn.y_ticks == [(100, "1"), (50, "10"), (0, "100")]


@pytest.mark.slow
def test_a_report_of_a_fit_is_accessible_and_fits_a_phone():
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.set_content(straight().report())
        overflow = "all => all.map(each => each.scrollWidth - each.clientWidth)"
        assert set(page.eval_on_selector_all("html, .scroll", overflow)) == {0}
        assert accessibility_faults(page) == []

"""A series over HTTP and in the dashboard, with no model."""

from datetime import date, timedelta

import numpy as np
import pytest
from fastapi.testclient import TestClient

from calibrant import Calibration, InvalidInput
from calibrant.client import Client
from calibrant.dashboard.app import create_app_with_pages
from calibrant.service.admin.tokens import create_token
from tests.support.servers import web_server

DAYS = [date(2019, 1, 1) + timedelta(n) for n in range(30)]


def row(p):
    flow = p["size"] * np.exp(-np.arange(30) / p["days"])
    return {"flow": dict(zip(DAYS, flow, strict=True)), "peak": flow[0], "total": flow.sum()}


def campaign():
    exact = row({"size": 8, "days": 6})["flow"]
    observed = {day: value + 0.1 * (-1) ** day.day for day, value in exact.items()} | {
        DAYS[3]: np.nan
    }
    return {
        "parameters": {name: {"low": 1, "high": 20} for name in ("size", "days")},
        "targets": {
            "flow": {"observed": observed, "validation": {"from": "2019-01-25"}},
            "peak": {"value": 8, "tolerance": 0.5},
        },
        "forecasts": {"total": {}},
        "search": {"continuation": "none", "deterministic": True},
    }


def test_the_service_fits_as_the_library_does_and_every_page_shows_it(any_harness):
    harness, library = any_harness, Calibration(campaign())
    harness.explains = True
    app = create_app_with_pages(harness.service, lambda: None)
    token = create_token(harness.service, "me", "operator").token
    http = TestClient(app, headers={"Authorization": f"Bearer {token}"})

    def pages(*more):
        tails = ("", "/explanation", "/runs", "/runs/1", "/budget", "/what-if?p0=3&p1=4", *more)
        return [http.get(f"/campaigns/{campaign_id}{t}").raise_for_status().text for t in tails]

    with web_server(app) as url, Client(url, token) as client:
        campaign_id = client.submit(campaign()).id
        harness.decide()
        while batch := client.ask(campaign_id):
            if library.batches < 3:
                pages()
                with pytest.raises(InvalidInput, match='for the key "2019-01-02"'):
                    client.tell(batch, [row(batch.parameters) | {"flow": {DAYS[0]: 1}}])
            client.tell(batch, [row(batch.parameters)])
            library.tell(own := library.ask(), [row(own.parameters)])
            harness.decide()
        harness.until(
            lambda: http.get(f"/api/v1/campaigns/{campaign_id}/explanation").status_code == 200
        )
        result = client.campaign(campaign_id)
        assert (result.stop_reason, result.goal, result.best) == (
            "converged",
            "fit",
            library.best(),
        )
        assert client.posterior(campaign_id) == library.posterior()
        for name in ("residuals.csv", "iterations.csv", "runs.csv"):
            assert client.export(campaign_id, name) == library.export(name)
        (first,) = client.run_detail(campaign_id, 1).rows
        assert (first.series["flow"]["2019-01-01"], first.metrics["peak"]) == (10.5, 10.5)
    overview, *_, report = pages("/report")
    for page in (overview, report):
        assert all(words in page for words in ("Converged", "95% interval", "validation"))
        assert "swatch circle-open" in page  # the validation period is drawn apart
    assert 'class="held"' in report

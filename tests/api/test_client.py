from itertools import cycle

from fastapi import Response

from calibrant.api.app import create_app
from calibrant.client import Client
from calibrant.schemas import SamplerDiagnostics
from calibrant.service.admin.tokens import create_token
from calibrant.store.queries import last_decision
from tests.support import linear_model
from tests.support.servers import web_server


def test_a_request_whose_answer_is_lost_takes_effect_once(harness, app):
    is_lost = cycle([True, False])

    @app.middleware("http")
    async def failing_proxy(request, call_next):
        answer = await call_next(request)
        return Response(status_code=502) if request.method == "POST" and next(is_lost) else answer

    token = create_token(harness.service, "me", "operator").token
    with web_server(app) as url, Client(url, token) as client:
        campaign_id = client.submit(linear_model.campaign("kg", max_batches=1)).id
        harness.decide()
        batch = client.ask(campaign_id)
        client.tell(batch, [linear_model.true_limits(batch.parameters)] * 25)
        harness.decide()
        client.request_run(campaign_id, {"speed": 7, "staff": 12})
        client.verify(campaign_id, 1)
        harness.decide()
        assert [campaign.id for campaign in client.campaigns()] == [campaign_id]
        runs = [(run.purpose, run.iterations) for run in client.runs(campaign_id)]
    assert runs == [("search", 25), ("requested", 0), ("verification", 0)]


def test_each_decision_keeps_its_own_sampler_diagnostics(any_harness):
    harness = any_harness
    token = create_token(harness.service, "me", "operator").token
    with web_server(create_app(harness.service, lambda: None)) as url, Client(url, token) as client:
        campaign_id = client.submit(linear_model.campaign("kg")).id

        def decide(diagnostics):
            """Store these in place of the engine's own; with None, store none."""
            harness.decide()
            with harness.service.database.writing() as session:
                last = last_decision(session, campaign_id)
                sampler = {k: v for k, v in last.sampler.items() if k != "diagnostics"}
                last.sampler = sampler | ({"diagnostics": diagnostics} if diagnostics else {})

        given = [{"r_hat": r, "effective_draws": 80.0, "acceptance": 0.25} for r in (1.5, 1.01)]
        harness.decide()
        for diagnostics in (None, *given):
            batch = client.ask(campaign_id)
            client.tell(batch, linear_model.rows_of(batch))
            decide(diagnostics)
        for run in client.runs(campaign_id):
            client.set_aside(campaign_id, run.number)
        harness.decide()
        found = [client.decision(campaign_id, n).diagnostics for n in range(1, 6)]
    assert found == [None, None, *(SamplerDiagnostics(**each) for each in given), None]

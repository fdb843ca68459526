from itertools import cycle

from fastapi import Response

from calibrant.campaigns.registry.tokens import create_token
from calibrant.client import Client
from tests import plane
from tests.servers import web_server


def test_a_request_whose_answer_is_lost_takes_effect_once(bench, app):
    is_lost = cycle([True, False])

    @app.middleware("http")
    async def failing_proxy(request, call_next):
        answer = await call_next(request)
        return Response(status_code=502) if request.method == "POST" and next(is_lost) else answer

    token = create_token(bench.service, "me", "operator").token
    with web_server(app) as url, Client(url, token) as client:
        campaign_id = client.submit(plane.campaign("kg", max_batches=1)).id
        bench.decide()
        batch = client.ask(campaign_id)
        client.tell(batch, [plane.true_limits(batch.parameters)] * 25)
        bench.decide()
        client.request_run(campaign_id, {"speed": 7, "staff": 12})
        client.verify(campaign_id, 1)
        bench.decide()
        assert [campaign.id for campaign in client.campaigns()] == [campaign_id]
        runs = [(run.purpose, run.iterations) for run in client.runs(campaign_id)]
    assert runs == [("search", 25), ("requested", 0), ("verification", 0)]

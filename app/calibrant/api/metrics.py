"""Prometheus metrics. All but the requests' come from the database, so they cover every worker."""

import time
from collections.abc import Iterator, Mapping

from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from calibrant.service.admin import sites
from calibrant.service.context import Service
from calibrant.service.periodic import health

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")


def install(app: FastAPI, service: Service) -> None:
    registry = CollectorRegistry()
    registry.register(_Counts(service))
    labels = "method", "route", "status"
    requests = Histogram(
        "calibrant_request_seconds", "Time to an answer.", labels, registry=registry
    )
    app.add_middleware(_Timer, requests)

    @app.get("/metrics", include_in_schema=False)
    def read_metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


class _Timer:
    def __init__(self, app: ASGIApp, requests: Histogram) -> None:
        self._app, self._requests = app, requests

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.monotonic()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                # No label may take a value of the caller's choosing.
                method = scope["method"] if scope["method"] in _METHODS else "other"
                labels = method, getattr(scope.get("route"), "name", "none"), message["status"]
                self._requests.labels(*labels).observe(time.monotonic() - began)
            await send(message)

        await self._app(scope, receive, timed)


class _Counts(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        counts, places = health.counts(self._service), sites.sites(self._service)
        for name in ("campaigns", "batches", "attempts"):
            yield _gauge(name, f"All {name}, by state.", "state", getattr(counts, name))
        for name, meaning, values in (
            ("site_running", "Batches that hold a place.", {s.name: s.running for s in places}),
            ("site_waiting", "Batches that wait for one.", {s.name: s.waiting for s in places}),
            ("site_workers", "Workers that serve the site.", {s.name: s.workers for s in places}),
            (
                "site_reachable",
                "1 unless it has stopped answering.",
                {s.name: not s.trouble for s in places},
            ),
        ):
            yield _gauge(name, meaning, "site", values)
        for name, meaning in (
            ("workers", "Workers that are alive."),
            ("decisions_due", "Campaigns that wait for a decision."),
            ("deliveries_pending", "Webhook deliveries still to be made."),
            ("seconds_since_sweep", "Since a scheduler last reported."),
        ):
            if (value := getattr(counts, name)) is not None:
                yield GaugeMetricFamily(f"calibrant_{name}", meaning, value)
        totals = counts.decisions, counts.decision_seconds
        yield SummaryMetricFamily("calibrant_decision_seconds", "Time spent deciding.", *totals)


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, int]) -> Metric:
    family = GaugeMetricFamily(f"calibrant_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

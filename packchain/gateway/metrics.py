"""The figures behind `/metrics`, kept by Prometheus's client library.

No label names a remote or a user, since any token may read them.
"""

from http import HTTPStatus
from importlib.util import find_spec

from packchain.extras import missing_extra

from .exchange import HttpError, Reply

_LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    """Counts nothing. It stands in where the gateway runs under another WSGI server, without the `serve` extra."""

    def count_request(self, route: str, status: HTTPStatus, seconds: float) -> None:
        pass

    def count_swap(self, has_landed: bool) -> None:
        pass

    def report(self, mirror_bytes: int) -> Reply:
        raise HttpError(HTTPStatus.NOT_IMPLEMENTED, str(missing_extra("/metrics needs", "serve")))


class PrometheusMetrics(Metrics):
    """The metrics of one gateway. It has a registry of its own, so that one process can hold several."""

    def __init__(self) -> None:
        from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

        registry = CollectorRegistry()
        self._registry = registry
        self._requests = Counter("gitwal_requests", "Requests answered.", ["route", "status"], registry=registry)
        self._latency = Histogram(
            "gitwal_request_duration_seconds",
            "The time from a request's headers to the end of its reply.",
            ["route"],
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self._swaps = Counter("gitwal_swaps", "Swaps of a state by pushes and LFS uploads.", registry=registry)
        self._conflicts = Counter("gitwal_swap_conflicts", "Swaps lost to another writer.", registry=registry)
        self._mirror_bytes = Gauge("gitwal_mirror_bytes", "The size of the mirrors on disk.", registry=registry)

    def count_request(self, route: str, status: HTTPStatus, seconds: float) -> None:
        self._requests.labels(route, status.value).inc()
        self._latency.labels(route).observe(seconds)

    def count_swap(self, has_landed: bool) -> None:
        counter = self._swaps if has_landed else self._conflicts
        counter.inc()

    def report(self, mirror_bytes: int) -> Reply:
        from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

        self._mirror_bytes.set(mirror_bytes)
        return Reply(HTTPStatus.OK, CONTENT_TYPE_LATEST, [generate_latest(self._registry)])


def new_metrics() -> Metrics:
    return PrometheusMetrics() if find_spec("prometheus_client") else Metrics()

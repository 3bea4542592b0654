"""Sending finished spans by OTLP over HTTP, from a thread.

The SDK's own span objects and encoder took about a quarter of the CPU of an order, which has seven
spans. So ours are plain tuples, written straight into the protocol's messages.
"""

import logging
import os
import threading
import urllib.request
from collections import deque
from collections.abc import Mapping
from http.client import HTTPException
from typing import NamedTuple

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Status
from opentelemetry.sdk.resources import Resource
from opentelemetry.trace import SpanKind
from opentelemetry.util.re import parse_env_headers
from prometheus_client import Counter

from tercet_runtime.settings import Settings

log = logging.getLogger(__name__)

_QUEUED = 50_000
_SPANS_AT_ONCE = 2000
_DROPPED = Counter("tercet_spans_dropped", "Spans that were lost because the queue was full.")


class Finished(NamedTuple):
    trace_id: str
    span_id: str
    parent_id: str
    kind: SpanKind
    start: int
    end: int
    name: str
    attributes: Mapping[str, str | int]
    error: str | None


class Exporter:
    def __init__(self, service: str, endpoint: str) -> None:
        self._url = f"{endpoint.rstrip('/')}/v1/traces"
        given = parse_env_headers(os.environ.get("OTEL_EXPORTER_OTLP_HEADERS", ""), liberal=True)
        self._headers = {**given, "content-type": "application/x-protobuf"}
        self._resource = Resource.create({"service.name": service, "service.namespace": "tercet"})
        self._queue: deque[Finished] = deque()
        self._closing = threading.Event()
        self._is_failing = False
        self._thread = threading.Thread(target=self._run, name="span export", daemon=True)
        self._thread.start()

    @classmethod
    def if_configured(cls, service: str, settings: Settings) -> "Exporter | None":
        endpoint = settings.otlp_endpoint or os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT")
        return cls(service, endpoint) if endpoint else None

    def add(self, span: Finished) -> None:
        if len(self._queue) < _QUEUED:
            self._queue.append(span)
        else:
            _DROPPED.inc()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(5)

    def _run(self) -> None:
        while not self._closing.wait(1):
            self._flush()
        self._flush()

    def _flush(self) -> None:
        waiting = len(self._queue)
        while waiting:
            spans = [self._queue.popleft() for _ in range(min(waiting, _SPANS_AT_ONCE))]
            waiting -= len(spans)
            try:
                request = urllib.request.Request(self._url, self._encode(spans), self._headers)
                urllib.request.urlopen(request, timeout=5).close()
            except (OSError, ValueError, HTTPException) as error:
                if not self._is_failing:
                    log.warning("Spans cannot be exported, and are kept for now: %r", error)
                self._is_failing = True
                self._queue.extendleft(reversed(spans))
                return
            self._is_failing = False

    def _encode(self, spans: list[Finished]) -> bytes:
        request = ExportTraceServiceRequest()
        of_service = request.resource_spans.add()
        for name, fact in self._resource.attributes.items():
            of_service.resource.attributes.add(key=name).value.string_value = str(fact)
        scope = of_service.scope_spans.add()
        scope.scope.name = "tercet"

        for span in spans:
            written = scope.spans.add(
                trace_id=bytes.fromhex(span.trace_id),
                span_id=bytes.fromhex(span.span_id),
                parent_span_id=bytes.fromhex(span.parent_id),
                name=span.name,
                kind=span.kind.value + 1,  # in OTLP, zero means unspecified
                start_time_unix_nano=span.start,
                end_time_unix_nano=span.end,
            )
            for name, value in span.attributes.items():
                if isinstance(value, str):
                    written.attributes.add(key=name).value.string_value = value
                else:
                    written.attributes.add(key=name).value.int_value = value
            if span.error:
                written.status.code, written.status.message = Status.STATUS_CODE_ERROR, span.error
        return bytes(request.SerializeToString())

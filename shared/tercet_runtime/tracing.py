"""Spans. A batch holds many orders' traces at once, so each span names its parent outright."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.sampling import TraceIdRatioBased
from opentelemetry.trace import SpanKind

from tercet_runtime.settings import Settings

Attributes = Mapping[str, str | int]

_TRACEPARENT = re.compile(r"00-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-[0-9a-f]{2}")
_QUEUED_SPANS = 20_000
_SAMPLED = trace.TraceFlags(trace.TraceFlags.SAMPLED)


class Span:
    __slots__ = ("_span", "trace_id", "traceparent")

    def __init__(self, span: trace.Span) -> None:
        context = span.get_span_context()
        self._span = span
        self.trace_id = f"{context.trace_id:032x}"
        self.traceparent = f"00-{self.trace_id}-{context.span_id:016x}-{context.trace_flags:02x}"

    def note(self, attributes: Attributes, name: str | None = None) -> None:
        self._span.set_attributes(attributes)
        if name:
            self._span.update_name(name)

    def end(self, error: str | None = None) -> None:
        """`error` is a code of ours. Messages can quote a caller's text, so they stay out."""
        if error:
            self._span.set_status(trace.StatusCode.ERROR, error)
        self._span.end()


# The span of the HTTP request that is being served, for logs and for calls to other services.
current_span: ContextVar[Span | None] = ContextVar("current_span", default=None)


class Tracer:
    def __init__(self, service: str, settings: Settings) -> None:
        self._provider = TracerProvider(
            # Every service decides alike from the trace id, so a trace is whole or absent.
            sampler=TraceIdRatioBased(settings.trace_ratio),
            resource=Resource.create({"service.name": service, "service.namespace": "tercet"}),
            shutdown_on_exit=False,
        )
        if endpoint := settings.otlp_endpoint or os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT"):
            self._export_to(endpoint)
        self._tracer = self._provider.get_tracer("tercet")

    def start(
        self,
        name: str,
        parent: str | None,
        kind: SpanKind = SpanKind.CONSUMER,
        attributes: Attributes | None = None,
    ) -> Span:
        """Start a span under a W3C `traceparent`, or a new trace if that is absent or malformed."""
        context = Context()
        if parent and (ids := _TRACEPARENT.fullmatch(parent)):
            remote = trace.SpanContext(int(ids[1], 16), int(ids[2], 16), True, _SAMPLED)
            context = trace.set_span_in_context(trace.NonRecordingSpan(remote), context)
        return Span(self._tracer.start_span(name, context, kind, attributes))

    @contextmanager
    def serving(self, name: str, parent: str | None) -> Iterator[Span]:
        span = self.start(name, parent, SpanKind.SERVER)
        token = current_span.set(span)
        error = None
        try:
            yield span
        except Exception as failure:
            error = type(failure).__name__
            raise
        finally:
            current_span.reset(token)
            span.end(error)

    def close(self) -> None:
        self._provider.shutdown()

    def _export_to(self, endpoint: str) -> None:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

        exporter = OTLPSpanExporter(f"{endpoint.rstrip('/')}/v1/traces", timeout=5)
        self._provider.add_span_processor(
            BatchSpanProcessor(exporter, _QUEUED_SPANS, schedule_delay_millis=1000)
        )

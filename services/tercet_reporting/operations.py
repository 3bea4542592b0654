"""Wiring for what reporting keeps for operations: recent traces, and dead letters."""

from starlette.routing import Route

from tercet_contracts import topics
from tercet_contracts.internal import operations
from tercet_reporting.dead_letters.desk import DeadLetterDesk
from tercet_reporting.traces.store import TraceStore
from tercet_runtime import span_receivers
from tercet_runtime.service import Runtime

_PRUNE_SECONDS = 10


def wire_operations(runtime: Runtime) -> None:
    traces = TraceStore(runtime.pool, runtime.settings)
    runtime.serve(operations.GET_TRACES, traces.traces)
    if runtime.settings.keep_traces:
        runtime.routes.append(Route(span_receivers.PATH, traces.receive, methods=["POST"]))
        runtime.every(_PRUNE_SECONDS, "Pruning traces", traces.prune)

    desk = DeadLetterDesk(runtime)
    runtime.consume(topics.DEAD_LETTERS, desk.take)
    runtime.health.measures.add("dead_letters", desk.count_open)
    runtime.serve(operations.LIST_DEAD_LETTERS, desk.page)
    runtime.serve(operations.GET_DEAD_LETTER, desk.get)
    runtime.serve(operations.REDRIVE, desk.redrive)
    runtime.serve(operations.DISMISS, desk.dismiss)

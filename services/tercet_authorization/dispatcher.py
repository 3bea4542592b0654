"""Calls to processors: side by side, off the consumer loop, and never repeated blindly."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence

from opentelemetry.trace import SpanKind
from prometheus_client import Counter, Gauge

from tercet_authorization.connectors import Connector, Instruction
from tercet_authorization.machine.papers import Call, Result, Step
from tercet_authorization.machine.payment import Outcome
from tercet_contracts.cards import Card
from tercet_contracts.internal import calls
from tercet_contracts.internal.calls import Many, TokenUse
from tercet_runtime.batcher import Batcher
from tercet_runtime.failures import is_about_the_data, persist
from tercet_runtime.service import Runtime
from tercet_runtime.tracing import Span

log = logging.getLogger(__name__)

# With this many calls under way, the consumer takes no more orders until some have ended.
CALLS_AT_ONCE = 2000

_UNKNOWN = Outcome(result="unknown")
_OUTCOMES = Counter("tercet_processor_calls", "Calls, by how they ended.", ["processor", "result"])
_IN_FLIGHT = Gauge("tercet_processor_calls_in_flight", "Calls that are under way.")


class Dispatcher:
    def __init__(
        self,
        runtime: Runtime,
        connectors: Mapping[str, Connector],
        record: Callable[[Sequence[Step]], Awaitable[None]],
    ) -> None:
        self._runtime = runtime
        self._connectors = connectors
        self._record = record
        self._reveal = Batcher(self._reveal_all)
        self._results = Batcher(self._record_all)
        self._one_ended = asyncio.Event()
        # By operation. One stays here until its outcome is stored.
        self.in_flight: dict[str, asyncio.Task[None]] = {}
        _IN_FLIGHT.set_function(lambda: len(self.in_flight))

    def dispatch(self, call: Call) -> None:
        if call.operation.id not in self.in_flight:
            self.in_flight[call.operation.id] = asyncio.create_task(self._see_through(call))

    async def wait_until_fewer_than(self, count: int) -> None:
        while len(self.in_flight) >= count:
            self._one_ended.clear()
            await self._one_ended.wait()

    async def _see_through(self, call: Call) -> None:
        payment, operation = call.payment, call.operation
        span = self._runtime.tracer.start(
            f"{payment.processor} {operation.kind}",
            call.attempt.traceparent,
            SpanKind.CLIENT,
            {"tercet.payment": payment.id, "tercet.round": call.attempt.round},
        )
        try:
            outcome = await self._outcome_of(call, span)
            span.note({"tercet.result": outcome.result})
            span.end(error=None if outcome.result in ("approved", "declined") else outcome.result)
            _OUTCOMES.labels(payment.processor, outcome.result).inc()
            await self._results(Result(call, outcome))
        except Exception:
            # The attempt is stored, so an inquiry takes it up when its lease ends.
            log.exception("No outcome was stored for %s", operation.id, extra={"span": span})
        finally:
            del self.in_flight[operation.id]
            self._one_ended.set()

    async def _outcome_of(self, call: Call, span: Span) -> Outcome:
        connector = self._connectors[call.payment.processor]
        if call.attempt.round == 1:
            outcome = await self._send(connector, call, span)
            if outcome.result != "unknown":
                return outcome

        # The call may have reached the processor. Only if that says it has not, send it again,
        # under the same key, which makes the two one charge should the first still be on its way.
        inquiry = connector.inquire(Instruction.of(call, None, connector.room))
        found = await self._in_time(inquiry, span)
        if found is not None:
            return found
        if call.attempt.round == 1:
            return _UNKNOWN
        outcome = await self._send(connector, call, span)
        return _UNKNOWN if outcome.result == "never_sent" else outcome

    async def _send(self, connector: Connector, call: Call, span: Span) -> Outcome:
        payment, card = call.payment, None
        if call.operation.id == payment.opening.id:
            use = TokenUse(
                merchant=payment.merchant,
                token=payment.card.token,
                operation=call.operation.id,
                traceparent=span.traceparent,
                fingerprint=payment.card.fingerprint,
            )
            if (card := await self._reveal(use)) is None:
                return Outcome(result="never_sent", reason="card_unavailable")
        instruction = Instruction.of(call, card, connector.room)
        return await self._in_time(connector.send(instruction), span) or _UNKNOWN

    async def _in_time(self, asking: Awaitable[Outcome | None], span: Span) -> Outcome | None:
        """Whatever goes wrong, the processor may have acted. It is never taken to have failed."""
        try:
            async with asyncio.timeout(self._runtime.settings.processor_timeout_seconds):
                return await asking
        except Exception as error:
            log.warning("The processor gave no answer: %r", error, extra={"span": span})
            return _UNKNOWN

    async def _reveal_all(self, uses: list[TokenUse]) -> list[Card | None]:
        services, request = self._runtime.services, Many[TokenUse](items=uses)
        return (
            await persist("Revealing cards", lambda: services.call(calls.REVEAL, request))
        ).items

    async def _record_all(self, results: list[Result]) -> list[None]:
        try:
            await persist("Storing outcomes", lambda: self._record(results))
        except Exception as error:
            if not is_about_the_data(error):
                raise
            if len(results) == 1:
                log.exception("The outcome of %s cannot be stored", results[0].call.operation.id)
            else:
                for result in results:
                    await self._record_all([result])
        return [None] * len(results)

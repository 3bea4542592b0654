"""Takes orders, outcomes and alarms one at a time, and says what follows from each."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from tercet_authorization.machine import views
from tercet_authorization.machine.conclusions import conclude
from tercet_authorization.machine.lookup import Lookup
from tercet_authorization.machine.operations import Operations
from tercet_authorization.machine.papers import (
    Alarm,
    Announcement,
    Call,
    Effects,
    Order,
    Papers,
    Policy,
    Receipt,
    Reminder,
    Result,
    Step,
    Waiting,
    trace_id_in,
)
from tercet_authorization.machine.payment import Attempt, Outcome, State
from tercet_contracts import identifiers, limits, topics
from tercet_contracts.internal.commands import Answer, Close, FollowUp, Invalid, Start
from tercet_contracts.payments import Operation, OrderRef
from tercet_contracts.problems import Problem, Refusal, refuse
from tercet_contracts.settlements import Batch

_LONGEST_INQUIRY_PAUSE = 60
_CALLERS_PER_ATTEMPT = 100


class Desk:
    def __init__(self, papers: Papers, policy: Policy, now: datetime) -> None:
        self._papers = papers
        self._policy = policy
        self._now = now
        self._lookup = Lookup(papers.payments, policy)
        self._operations = Operations(now, papers.invoices, papers.batches)
        self._effects = Effects()

    def work(self, steps: Iterable[Step]) -> Effects:
        """Outcomes come first, then the orders that were waiting, and new orders last."""
        steps = list(steps)
        queue: list[Step | Waiting] = [step for step in steps if isinstance(step, Result)]
        queue += self._papers.waiting
        queue += (step for step in steps if isinstance(step, Alarm | Order))

        for item in queue:
            if self._papers.invoices.have_had_their_turn:
                self._leave(item)
            elif isinstance(item, Result):
                self._take_result(item)
            elif isinstance(item, Waiting):
                self._reconsider(item)
            elif isinstance(item, Alarm):
                self._take_alarm(item)
            elif isinstance(item, Order):
                self._take_new(item)
        return self._effects

    def _leave(self, item: Step | Waiting) -> None:
        if isinstance(item, Waiting):
            assert item.position is not None
            item.due_at = self._now  # so that it is found again, even after a crash
            self._effects.postponed.append(item)
            item = Reminder(item.order.merchant, item.position)
        self._effects.left.append(item)

    # Orders

    def _take_new(self, order: Order) -> None:
        command = order.command
        waiting_digest = self._papers.waiting_digests.get(command.id)
        if waiting_digest not in (None, command.digest):
            self._refuse_changed(order)
        elif waiting_digest and not command.caller:
            pass  # a repeat of an order that is still waiting
        elif due_at := self._take(order, since=self._now):
            self._park(order, due_at)

    def _take(self, order: Order, since: datetime) -> datetime | None:
        """Carry out an order or refuse it. If it must wait, return until when."""
        command = order.command
        if receipt := self._papers.receipts.get(command.id):
            self._repeat(order, receipt)
        elif command.caller and command.caller.deadline <= self._now:
            pass  # dropped with no receipt, so that the caller's retry starts afresh
        elif isinstance(command, FollowUp):
            return self._follow_up(order, command, since)
        elif isinstance(command, Start):
            self._start(order, command)
        elif isinstance(command, Close):
            self._close(order, command)
        elif isinstance(command, Invalid):
            self._reject(order, command.problem)
        return None

    def _repeat(self, order: Order, receipt: Receipt) -> None:
        command = order.command
        if receipt.digest != command.digest:
            self._refuse_changed(order)
            return

        payment = self._papers.payments.get(receipt.payment_id or "")
        attempt = payment.attempt if payment else None
        if payment is None or attempt is None or attempt.operation != f"op_{command.id}":
            self._reply(order, receipt.answer)
            return

        if command.caller and attempt.unknown:
            self._reply(order, self._answer(payment, "pending"))
        elif command.caller:
            attempt.callers = [*attempt.callers, command.caller][-_CALLERS_PER_ATTEMPT:]
            self._effects.payments[payment.id] = payment
        if attempt.owner == self._policy.instance and not attempt.unknown:
            self._inquire(payment, attempt)  # the commit may have worked while seeming to fail

    def _refuse_changed(self, order: Order) -> None:
        # The changed order has an identity of its own, so that it too is answered only once.
        id = identifiers.derive(order.command.id, order.command.digest)
        changed = Order(order.command.model_copy(update={"id": id}), order.traceparent)
        if id in self._papers.receipts:
            self._reply(changed, self._papers.receipts[id].answer)
        else:
            detail = "That id or idempotency key was used before, with other content."
            self._reject(changed, Problem.of("idempotency_conflict", detail))

    def _start(self, order: Order, command: Start) -> None:
        route = self._policy.route(self._papers.merchants[command.merchant])
        if order.card is None:
            self._reject(order, refuse("unknown_token", "There is no such token.", "token").problem)
        elif route is None:
            self._reject(order, Problem.of("no_processor", "No processor serves this merchant."))
        else:
            trace_id = trace_id_in(order.traceparent)
            payment = self._operations.start(command, order.card, route, trace_id)
            self._lookup.add(payment)
            attempt = self._accept(order, payment, payment.opening)
            attempt.billing, attempt.three_d_secure = command.billing, command.three_d_secure
            self._call(payment, attempt)

    def _follow_up(self, order: Order, command: FollowUp, since: datetime) -> datetime | None:
        payment = None
        try:
            payment = self._lookup.find(command)
            if wait := self._lookup.wait_for(payment, command, since):
                if wait.until > self._now:
                    return wait.until
                raise wait.then
            assert payment is not None
            operation = self._operations.follow_up(payment, command, trace_id_in(order.traceparent))
        except Refusal as refusal:
            if command.caller and refusal.problem.code == "payment_pending":
                # No receipt: the same request should work once the payment is settled.
                self._reply(order, Answer(result="refused", problem=refusal.problem))
            else:
                self._reject(order, refusal.problem, payment)
            return None

        attempt = self._accept(order, payment, operation)
        attempt.final = command.final
        if operation.kind == "invoice" and operation.target == payment.opening.id:
            hold = payment.opening
            if hold.kind == "authorize" and hold.level3:
                # The processor gets a hold's invoice with its capture, so there is no call yet.
                self._conclude(payment, Outcome(result="approved", level_sent=hold.level3.sent))
                return None
        self._call(payment, attempt)
        return None

    def _close(self, order: Order, command: Close) -> None:
        busy = [payment for payment in self._papers.payments.values() if payment.attempt]
        closed = self._papers.batches.close(command.merchant, command.batch, busy, self._now)

        carried = {id for batch in closed for id in batch.carried}
        for payment in busy:
            if any(operation.id in carried for operation in payment.operations):
                self._effects.payments[payment.id] = payment
        self._effects.announcements += [
            Announcement(
                topics.BATCHES,
                topics.BATCH_CLOSED,
                batch,
                id="evt_" + identifiers.derive(batch.id, "closed"),
                key=batch.merchant,
                merchant=batch.merchant,
                traceparent=order.traceparent,
            )
            for batch in closed
        ]
        shown = [Batch(**dict(batch)) for batch in closed]
        self._finish(order, Answer(result="approved", batches=shown))

    def _reject(self, order: Order, problem: Problem, payment: State | None = None) -> None:
        command = order.command
        if payment:
            payment.sequence += 1
            self._effects.payments[payment.id] = payment
        self._effects.announcements.append(
            Announcement(
                topics.PAYMENTS,
                topics.REJECTED,
                views.rejection(command, problem, payment, trace_id_in(order.traceparent)),
                id=f"evt_{command.id}",
                key=payment.id if payment else command.merchant,
                merchant=command.merchant,
                traceparent=order.traceparent,
            )
        )
        self._finish(order, Answer(result="refused", problem=problem))

    # Waiting

    def _park(self, order: Order, due_at: datetime) -> None:
        most = limits.WAITING_ORDERS_PER_MERCHANT
        if self._papers.waiting_counts[order.merchant] >= most:
            detail = f"{most} of this merchant's orders are already waiting for their payments."
            self._reject(order, Problem.of("limit_reached", detail))
        else:
            self._papers.waiting_counts[order.merchant] += 1
            self._papers.waiting_digests[order.command.id] = order.command.digest
            self._effects.parked.append(Waiting(order, self._now, due_at))

    def _reconsider(self, waiting: Waiting) -> None:
        due_at = self._take(waiting.order, waiting.since)
        if due_at is None:
            self._effects.unparked.append(waiting)
            self._papers.waiting_digests.pop(waiting.order.command.id, None)
        elif due_at != waiting.due_at:
            waiting.due_at = due_at
            self._effects.postponed.append(waiting)

    # Attempts

    def _accept(self, order: Order, payment: State, operation: Operation) -> Attempt:
        command = order.command
        self._write_receipt(order, payment_id=payment.id)
        attempt = self._attempt(payment, operation, command.order, order.traceparent)
        if command.caller:
            attempt.answers, attempt.callers = command.id, [command.caller]
        return attempt

    def _attempt(
        self, payment: State, operation: Operation, order: OrderRef, traceparent: str
    ) -> Attempt:
        payment.attempt = Attempt(
            operation=operation.id,
            order=order,
            traceparent=traceparent,
            owner=self._policy.instance,
            due_at=self._now + self._policy.lease,
        )
        return payment.attempt

    def _call(self, payment: State, attempt: Attempt) -> None:
        operation = payment.operation(attempt.operation)
        review = self._papers.invoices.of(payment, operation)
        self._effects.payments[payment.id] = payment
        self._effects.calls.append(Call(payment, operation, attempt, review))

    def _inquire(self, payment: State, attempt: Attempt) -> None:
        starting = any(call.attempt is attempt for call in self._effects.calls)
        if not starting and attempt.operation not in self._policy.in_flight:
            attempt.round += 1
            attempt.owner, attempt.due_at = self._policy.instance, self._now + self._policy.lease
            self._call(payment, attempt)

    def _take_alarm(self, alarm: Alarm) -> None:
        payment = self._papers.payments[alarm.payment_id]
        if payment.due_at and payment.due_at <= self._now:
            if payment.attempt:
                self._inquire(payment, payment.attempt)
                payment.attempt.due_at = self._now + self._policy.lease
            else:
                operation = self._operations.expire(payment, trace_id_in(alarm.traceparent))
                order = OrderRef(source="tercet/authorization", id=f"expire-{payment.id}")
                self._call(payment, self._attempt(payment, operation, order, alarm.traceparent))
        elif payment.attempt and payment.attempt.owner == self._policy.instance:
            self._inquire(payment, payment.attempt)  # left by this instance's former life
        self._effects.payments[payment.id] = payment

    def _take_result(self, result: Result) -> None:
        payment = self._papers.payments[result.call.payment.id]
        attempt = payment.attempt
        if attempt is None or attempt.operation != result.call.operation.id:
            return  # another instance has concluded it

        # "Never sent" speaks for one call. After a second round, the other may have gone out.
        doubtful = result.outcome.result == "never_sent" and attempt.round > 1
        if result.outcome.result != "unknown" and not doubtful:
            self._conclude(payment, result.outcome)
            return

        pause = min(2 ** min(attempt.round - 1, 10), _LONGEST_INQUIRY_PAUSE)
        attempt.due_at = self._now + timedelta(seconds=pause)
        self._effects.payments[payment.id] = payment
        if not attempt.unknown:
            attempt.unknown = True
            id = identifiers.derive(attempt.operation, "pending")
            self._announce(payment, payment.operation(attempt.operation), attempt, id)
            if callers := attempt.callers:
                attempt.callers, pending = [], self._answer(payment, "pending")
                self._effects.replies += [(caller, pending) for caller in callers]

    def _conclude(self, payment: State, outcome: Outcome) -> None:
        attempt = payment.attempt
        assert attempt is not None
        operation = conclude(payment, outcome, self._papers, self._now)
        self._effects.payments[payment.id] = payment
        self._announce(payment, operation, attempt, operation.id.removeprefix("op_"))

        if attempt.answers:
            answer = self._answer(payment, operation.status)
            self._effects.answers[attempt.answers] = answer
            self._effects.replies += [(caller, answer) for caller in attempt.callers]
            if receipt := self._papers.receipts.get(attempt.answers):
                receipt.answer = answer

    # Telling others

    def _announce(self, payment: State, operation: Operation, attempt: Attempt, id: str) -> None:
        payment.sequence += 1
        self._effects.announcements.append(
            Announcement(
                topics.PAYMENTS,
                *views.event(payment, operation, attempt.order),
                id=f"evt_{id}",
                key=payment.id,
                merchant=payment.merchant,
                traceparent=attempt.traceparent,
            )
        )

    def _answer(self, payment: State, result: str) -> Answer:
        shown = views.show(payment, self._papers.invoices)
        return Answer.model_validate({"result": result, "payment": shown})

    def _finish(self, order: Order, answer: Answer) -> None:
        self._write_receipt(order, answer=answer if order.command.caller else None)
        self._reply(order, answer)

    def _write_receipt(
        self, order: Order, payment_id: str | None = None, answer: Answer | None = None
    ) -> None:
        command = order.command
        request = command.caller.request if command.caller else None
        receipt = Receipt(command.digest, payment_id, request, answer)
        self._papers.receipts[command.id] = self._effects.receipts[command.id] = receipt

    def _reply(self, order: Order, answer: Answer | None) -> None:
        if order.command.caller and answer:
            self._effects.replies.append((order.command.caller, answer))

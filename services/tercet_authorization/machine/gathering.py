"""An invoice whose lines come one by one.

Each line is stored at once. Reviewing the whole invoice and sending it to the processor for each of
a thousand lines would take minutes, so past the first few that is done only for the line that
completes it, or when lines have stopped coming.
"""

from datetime import datetime, timedelta

from tercet_authorization.machine.invoices import Facts, Invoices
from tercet_authorization.machine.payment import Gathering, State
from tercet_contracts import limits
from tercet_contracts.internal.commands import FollowUp
from tercet_contracts.invoices import Invoice, Line
from tercet_contracts.payments import Operation
from tercet_contracts.problems import refuse
from tercet_invoices.sums import amount_due

_EAGER_VERSIONS = 20
_LONGEST_PAUSE = 20  # doublings of a second


def gather(
    payment: State, target: Operation, command: FollowUp, invoices: Invoices, now: datetime
) -> bool:
    """Keep the command's lines. Returns whether the invoice should be put together now."""
    assert command.invoice is not None
    new, before = command.invoice.lines, _whole(payment, target, invoices)
    after = before.model_copy(update={"lines": _merged(before.lines, new)})
    so_far = payment.gathered.get(target.id) or Gathering(size=_size(before.lines))
    if len(after.lines) > limits.INVOICE_LINES or so_far.size + _size(new) > limits.GATHERED_BYTES:
        most = f"{limits.INVOICE_LINES} lines, and {limits.GATHERED_BYTES} bytes of them"
        raise refuse("limit_reached", f"An invoice can have at most {most}.", "lines")

    gathering = Gathering(
        lines=[*so_far.lines, *new],
        catalogue=tuple({i.sku: i for i in (*so_far.catalogue, *command.catalogue)}.values()),
        size=so_far.size + _size(new),
    )
    payment.gathered = payment.gathered | {target.id: gathering}
    postpone(payment, now)
    is_the_last = _is_complete(after, target) and not _is_complete(before, target)
    return is_the_last or _versions(payment) < _EAGER_VERSIONS


def postpone(payment: State, now: datetime) -> None:
    """The pause doubles with each version, so that a slow sender makes only a few of them."""
    doublings = min(max(_versions(payment) - _EAGER_VERSIONS, 0), _LONGEST_PAUSE)
    payment.gather_at = now + timedelta(seconds=2**doublings) if payment.gathered else None


def assemble(payment: State, target: Operation, invoices: Invoices) -> Facts:
    reviewed = invoices.of(payment, target)
    items = (*(reviewed.catalogue if reviewed else ()), *payment.gathered[target.id].catalogue)
    whole = _whole(payment, target, invoices)
    return invoices.attach(
        payment, invoices.review(payment, whole, items, target.standing), target.standing
    )


def forget(payment: State, operation_id: str | None) -> None:
    if operation_id in payment.gathered:
        payment.gathered = {id: each for id, each in payment.gathered.items() if id != operation_id}
        payment.gather_at = payment.gather_at if payment.gathered else None


def _whole(payment: State, target: Operation, invoices: Invoices) -> Invoice:
    reviewed, gathering = invoices.of(payment, target), payment.gathered.get(target.id)
    invoice = reviewed.submitted if reviewed else Invoice()
    lines = _merged(invoice.lines, gathering.lines if gathering else [])
    return invoice.model_copy(update={"lines": lines, "original": None})


def _merged(earlier: list[Line], later: list[Line]) -> list[Line]:
    """In the order of their numbers, and then those with none in the order that they came."""
    lines = [*earlier, *later]
    numbered = {line.number: line for line in lines if line.number is not None}
    return [numbered[n] for n in sorted(numbered)] + [line for line in lines if line.number is None]


def _is_complete(invoice: Invoice, target: Operation) -> bool:
    if invoice.line_count:
        return len(invoice.lines) >= invoice.line_count
    return amount_due(invoice) >= target.standing


def _versions(payment: State) -> int:
    return sum(operation.kind == "invoice" for operation in payment.operations)


def _size(lines: list[Line]) -> int:
    return sum(len(line.model_dump_json(exclude_defaults=True).encode()) for line in lines)

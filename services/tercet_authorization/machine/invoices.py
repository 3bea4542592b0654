"""The invoices of the payments at hand, and what each means for its operation."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from tercet_authorization.machine.payment import State
from tercet_contracts.invoices import Invoice, Level3Summary, Review
from tercet_contracts.money import ZERO, rounded, share
from tercet_contracts.payments import Operation
from tercet_invoices import network_of, review
from tercet_invoices.sums import tax_is_possible, tax_of

Key = tuple[str, int]  # a payment's id, and a version
# The fields of an operation that come from its invoice.
Facts = dict[str, Any]

OTHER_AMOUNT = "invoice_for_other_amount"
LINES_AT_ONCE = 10_000


class Invoices:
    def __init__(self) -> None:
        # Each is read only if it is needed, as one invoice can run to megabytes.
        self.stored: dict[Key, Callable[[], Review]] = {}
        self.known: dict[Key, Review] = {}
        self.added: list[Key] = []
        self._lines_handled = 0

    @property
    def have_had_their_turn(self) -> bool:
        """A small order can name a large invoice. This bounds the work of one transaction."""
        return self._lines_handled >= LINES_AT_ONCE

    def of(self, payment: State, operation: Operation) -> Review | None:
        if operation.invoice_version is None:
            return None
        key = (payment.id, operation.invoice_version)
        if key not in self.known:
            self.known[key] = self.stored[key]()
        self._lines_handled += len(self.known[key].invoice.lines)
        return self.known[key]

    def attach(self, payment: State, reviewed: Review | None, amount: Decimal) -> Facts:
        """Keep a review as the payment's next version."""
        if reviewed is None:
            return _without_invoice(payment)
        payment.invoice_versions += 1
        key = (payment.id, payment.invoice_versions)
        self.known[key] = reviewed
        self.added.append(key)
        self._lines_handled += len(reviewed.invoice.lines)
        return _facts(payment, reviewed, payment.invoice_versions, amount)

    def submit(self, payment: State, invoice: Invoice | None, amount: Decimal) -> Facts:
        reviewed = review(invoice, amount, payment.currency, payment.reference) if invoice else None
        return self.attach(payment, reviewed, amount)

    def inherit(self, payment: State, amount: Decimal) -> Facts:
        """For a capture with no invoice: the authorization's, but only if that is true of it."""
        hold = payment.opening
        held = self.of(payment, hold)
        if held is None or hold.invoice_version is None:
            return _without_invoice(payment)

        again = review(held.submitted, amount, payment.currency, payment.reference)
        if not payment.captures and (amount == hold.amount or again.adds_up):
            if again == held:
                return _facts(payment, held, hold.invoice_version, amount)
            return self.attach(payment, again, amount)

        tax = share_of_tax(payment, [hold], payment.captures, amount)
        summary = Level3Summary(level=1, codes=[OTHER_AMOUNT])
        return {"tax": tax, "po_number": hold.po_number, "level3": summary}


def share_of_tax(
    payment: State, sources: list[Operation], earlier: list[Operation], amount: Decimal
) -> Decimal:
    """The tax within part of an amount. Taken from what is left, the parts add up to the whole."""
    tax = sum((op.tax for op in sources), ZERO) - sum((op.tax for op in earlier), ZERO)
    left = sum((op.standing for op in sources), ZERO) - sum((op.standing for op in earlier), ZERO)
    return share(min(max(tax, ZERO), left), amount, left, payment.currency)


def _without_invoice(payment: State) -> Facts:
    return {"tax": payment.total([]), "level3": Level3Summary(level=1, codes=[])}


def _facts(payment: State, reviewed: Review, version: int, amount: Decimal) -> Facts:
    invoice, currency = reviewed.invoice, payment.currency
    grade = reviewed.networks[network_of(payment.card.brand)]
    tax = tax_of(invoice) if tax_is_possible(invoice, amount, currency) else None
    codes = list(dict.fromkeys(finding.code for finding in grade.findings))
    return {
        "tax": rounded(tax or ZERO, currency),
        "po_number": invoice.po_number,
        "level3": Level3Summary(level=grade.level, codes=codes),
        "invoice_version": version,
    }

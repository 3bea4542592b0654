"""Whether an order can become a payment at all, and by whom it is then served."""

from dataclasses import dataclass
from typing import NamedTuple

from tercet_authorization.machine import routes, transfers
from tercet_authorization.machine.operations import NO_CARD, Operations
from tercet_authorization.machine.papers import Effects, Order, Papers, Policy, trace_id_in
from tercet_authorization.machine.payment import Fallback, State
from tercet_authorization.machine.routes import Route
from tercet_contracts import bank_payments, imports
from tercet_contracts.cards import StoredCard
from tercet_contracts.internal.commands import Start
from tercet_contracts.merchants import Merchant
from tercet_contracts.problems import refuse
from tercet_contracts.tokens import Token

# The operator's own bank collects the money.
_BY_BANK = Route(bank_payments.PROCESSOR, "operator")


class Admitted(NamedTuple):
    payment: State
    fallbacks: tuple[Fallback, ...] = ()


@dataclass
class Admission:
    papers: Papers
    effects: Effects
    operations: Operations
    policy: Policy

    def admit(self, order: Order, command: Start, merchant: Merchant) -> Admitted:
        """Or raise a `Refusal`."""
        token, trace_id = order.card, trace_id_in(order.traceparent)
        is_by_bank = token is not None and token.bank_account is not None
        if not (is_by_bank and transfers.is_test_amount(command, merchant)):
            self.papers.check_unique(merchant.id, command)
        if command.kind == "adjust":
            listed = (route for route in self.policy.routes(merchant) if not route.retired)
            first = next(listed, Route(imports.PROCESSOR, merchant.import_funding))
            route = Route(first.processor, first.funding)
            return Admitted(self.operations.start(command, NO_CARD, route, None, trace_id))

        if token is None:
            raise refuse("unknown_token", "There is no such token.", "token")
        if fault := merchant.processing.refusing(is_by_bank):
            raise fault
        if fault := token.fault_on(merchant.date_at(self.operations.now)):
            raise fault
        admit = self._by_bank if is_by_bank else self._by_card
        return admit(command, token, merchant, trace_id)

    def _by_card(self, command: Start, token: Token, merchant: Merchant, trace_id: str) -> Admitted:
        fee = command.convenience_fee
        if command.bank:
            raise refuse("invalid_request", "It is only for a bank account's token.", "bank")
        if fee and token.single_use:
            raise refuse("token_inactive", "A single-use token cannot also pay a fee.", "token")
        if command.three_d_secure and command.three_d_secure.token:
            detail = "It is spent or has expired, or is for another card or a smaller amount."
            raise refuse("authentication_failed", detail, "three_d_secure.token")
        first, *others = routes.choose(self.policy.routes(merchant), command, token)

        quote = self.papers.quotes.get((merchant.id, fee.reference)) if fee else None
        card = StoredCard(**token.__dict__)
        payment = self.operations.start(command, card, first, quote, trace_id)
        payment.external = token.external
        fallbacks = (
            Fallback(processor=each.processor, funding=each.funding, connection=each.connection)
            for each in others
        )
        return Admitted(payment, tuple(fallbacks))

    def _by_bank(self, command: Start, token: Token, merchant: Merchant, trace_id: str) -> Admitted:
        assert token.bank_account is not None
        today = merchant.date_at(self.operations.now)
        network = transfers.check(command, token.bank_account, today)
        if network not in self.policy.networks(merchant):
            detail = f"No bank takes this merchant's {network.upper()} payments."
            raise refuse("no_processor", detail)

        earlier = None
        if command.bank and command.bank.reprocesses:
            named = self.papers.payments.get(command.bank.reprocesses)
            earlier = transfers.check_reprocessing(command, token.fingerprint, named)

        card = StoredCard(**token.__dict__)
        payment = self.operations.start(command, card, _BY_BANK, None, trace_id)
        transfers.describe(payment, command, token.bank_account, earlier)
        if earlier:
            self.effects.payments[earlier.id] = earlier
        return Admitted(payment)

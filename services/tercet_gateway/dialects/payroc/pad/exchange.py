"""One bank transaction on its way to its answer: whose accounts it names."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from tercet_contracts.bank_payments import CURRENCY_OF
from tercet_contracts.internal import calls, funds
from tercet_contracts.payments import Operation, Payment
from tercet_contracts.problems import Problem, Refusal
from tercet_contracts.tokens import Token
from tercet_gateway.dialects.payroc.answers import Failure
from tercet_gateway.dialects.payroc.exchange import Exchange
from tercet_gateway.dialects.payroc.pad import reasons
from tercet_gateway.dialects.payroc.pad.request import NUMBERS, BankRequest, account_in

_NOT_THE_MERCHANTS, _NO_SUCH_TOKEN = 101007, 201101
_NEW_PAYMENTS = ("pad_debit", "pad_account_verify", "eft_payment")


@dataclass
class BankExchange(Exchange):
    given: BankRequest = field(default_factory=BankRequest)

    by_bank = True

    @property
    def currency(self) -> str:
        return CURRENCY_OF["eft"]

    def explain(self, problem: Problem) -> Failure:
        return reasons.of_refusal(problem)

    async def identify(self) -> None:
        """Look up the client's account, and see that the merchant's is its own. Store neither."""
        type, id = self.request.transaction_type, self.request.token.token
        if type == "token_add":
            account = account_in(self.given.bank_information, within="bank_information.")
            self.typed = (await self.client.ask(funds.INSPECT_BANK_ACCOUNT, account)).fingerprint
            return
        if type == "token_update":
            self.request.resend = None  # it can safely be carried out again
        if id:
            self.token = await self._stored("token", id)

        is_new = type in _NEW_PAYMENTS
        self.typed = await self._fingerprint("", self.token, is_needed=is_new)
        if self.token and self.typed != self.token.fingerprint:
            raise reasons.fault("account_number", "It is not the token's account.")
        await self._authenticate(is_needed=is_new)

    def conclude(self, payment: Payment | None) -> Operation:
        assert payment is not None
        operation, self.payment_id = self._check_outcome(payment), payment.id
        if operation.status == "declined":
            raise reasons.of_decline(operation)
        return operation

    async def _authenticate(self, is_needed: bool) -> None:
        token = None
        if id := self.given.merchant_token:
            token = await self._stored("merchant_token", id)
            if fault := token.fault_on(self.merchant.date_at(datetime.now(UTC))):
                cause = f"merchant_token: {fault.problem.detail}"
                raise Failure(Failure.of_refusal(fault.problem).code, cause)

        if (claimed := await self._fingerprint("merchant_", token, is_needed)) is None:
            return
        if claimed not in await self._on_file() or (token and token.fingerprint != claimed):
            raise reasons.failure(_NOT_THE_MERCHANTS)

    async def _fingerprint(self, prefix: str, token: Token | None, is_needed: bool) -> str | None:
        """Of the three numbers with this prefix, or else of the token that stands for them."""
        is_typed = any(getattr(self.given, prefix + name) for name in NUMBERS)
        if is_typed or (is_needed and token is None):
            account = account_in(self.given, prefix)
            return (await self.client.ask(funds.INSPECT_BANK_ACCOUNT, account)).fingerprint
        return token.fingerprint if token else None

    async def _on_file(self) -> set[str]:
        own = self.merchant
        uses = [calls.TokenUse(merchant=own.id, token=id) for id in own.payouts.bank_tokens]
        found = await self.client.gateway.services.call(
            calls.DESCRIBE, calls.DESCRIBE.request(items=uses)
        )
        return {token.fingerprint for token in found.items if token and is_canadian(token)}

    async def _stored(self, name: str, id: str) -> Token:
        try:
            token = await self.client.ask(calls.GET_TOKEN, id)
        except Refusal as refusal:
            raise Failure(_NO_SUCH_TOKEN, f"{name}: {refusal.problem.detail}") from None
        if not is_canadian(token):
            raise Failure(_NO_SUCH_TOKEN, f"{name}: It is not a Canadian bank account's.")
        return token


def is_canadian(token: Token) -> bool:
    return token.bank_account is not None and token.bank_account.network == "eft"

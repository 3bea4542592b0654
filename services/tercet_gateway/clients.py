"""What an authenticated caller can reach. Every route depends on one of these, so none can act for
a merchant other than its caller's."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from fastapi import Depends, Request

from tercet_contracts import identifiers
from tercet_contracts.cards import Card, StoredCard
from tercet_contracts.events import EventType
from tercet_contracts.internal import calls
from tercet_contracts.internal.calls import Body, Call, For, Response
from tercet_contracts.internal.commands import Answer
from tercet_contracts.internal.funds import Actor
from tercet_contracts.payments import Payment
from tercet_contracts.problems import Refusal, refuse
from tercet_gateway.authentication import Authenticator, Identity, credentials_in
from tercet_gateway.commands import Commands
from tercet_gateway.rate_limits import RateLimits
from tercet_runtime.batcher import Batcher
from tercet_runtime.calls import Services
from tercet_runtime.directory import Directory

# Each has an allowance of its own, so that showing the form does not use up its tokens.
PageUse = Literal["tokens", "frames", "styles"]


@dataclass
class Gateway:
    authenticator: Authenticator
    commands: Commands
    directory: Directory
    services: Services

    def __post_init__(self) -> None:
        self.tokenize = Batcher(self._tokenize_all)
        self._rate_limits = RateLimits()

    def count_use(self, merchant: str, use: PageUse) -> None:
        """Of a publishable key. Raises `RateLimited`."""
        per_minute = self.directory.accounts[merchant].merchant.tokens_per_minute
        self._rate_limits.spend((merchant, use), per_minute)

    async def _tokenize_all(self, cards: list[For[Card]]) -> list[calls.Tokenized]:
        return (await self.services.call(calls.TOKENIZE, calls.TOKENIZE.request(items=cards))).items


@dataclass
class MerchantClient:
    gateway: Gateway
    merchant: str  # or any party, where a route takes `AsAccount`
    actor: Actor = field(default_factory=lambda: Actor(name="gateway"))

    async def ask(self, call: Call[For[Body], Response], body: Body) -> Response:
        request = call.request(merchant=self.merchant, body=body)
        return await self.gateway.services.call(call, request)

    async def tokenize(self, card: Card) -> StoredCard:
        result = await self.gateway.tokenize(For[Card](merchant=self.merchant, body=card))
        if result.problem:
            raise Refusal(result.problem)
        assert result.card is not None
        return result.card

    async def order(
        self,
        order_type: EventType[Any],
        data: dict[str, Any],
        idempotency_key: str | None,
        fingerprint: str | None = None,
    ) -> Answer:
        data = data | {"merchant": self.merchant}
        answer = await self.gateway.commands.send(order_type, data, idempotency_key, fingerprint)
        if answer.problem:
            raise Refusal(answer.problem)
        return answer

    async def start_or_undo(
        self, order_type: EventType[Any], data: dict[str, Any], fingerprint: str | None = None
    ) -> Payment:
        """For a dialect with no "pending" answer. Its caller is told that the payment timed out,
        and so a late approval is voided."""
        key = identifiers.generate("req")
        try:
            answer = await self.order(order_type, data, key, fingerprint)
            if answer.payment and answer.result != "pending":
                return answer.payment
        except Refusal as refusal:
            if refusal.problem.code != "no_answer":
                raise
        await self.gateway.commands.void_when_settled(self.merchant, key)
        raise refuse("no_answer", "No answer came in time. If it is approved, it will be voided.")


async def _identify(
    request: Request, given: tuple[str, str] | None = None
) -> tuple[Gateway, Identity]:
    gateway: Gateway = request.app.state.gateway
    user, secret = given or credentials_in(request.headers.get("authorization", ""))
    return gateway, await gateway.authenticator.identify(user, secret)


async def _merchant(request: Request) -> MerchantClient:
    return await merchant_with(request, None)


async def merchant_with(request: Request, given: tuple[str, str] | None) -> MerchantClient:
    """`given` is a user and secret that a dialect has found outside the Authorization header."""
    gateway, identity = await _identify(request, given)
    if identity.role == "publishable":
        raise refuse("forbidden", "The publishable key can only make tokens.")
    if identity.role == "operator":
        raise refuse("forbidden", "This route needs a merchant's credentials.")
    return MerchantClient(gateway, identity.merchant)


async def _merchant_or_its_page(request: Request) -> MerchantClient:
    gateway, identity = await _identify(request)
    if identity.role == "operator":
        raise refuse("forbidden", "This route needs a merchant's credentials.")
    if identity.role == "publishable":
        gateway.count_use(identity.merchant, "tokens")
    return MerchantClient(gateway, identity.merchant)


async def page_with(request: Request, key: str, use: PageUse) -> MerchantClient:
    """For a publishable key that is part of a URL, where a secret must never work."""
    gateway: Gateway = request.app.state.gateway
    if (merchant := await gateway.authenticator.publisher(key)) is None:
        raise refuse("not_found", "There is no such publishable key.")
    gateway.count_use(merchant, use)
    return MerchantClient(gateway, merchant)


async def _operator(request: Request) -> Gateway:
    gateway, identity = await _identify(request)
    if identity.role != "operator":
        raise refuse("forbidden", "This route needs the operator's credentials.")
    return gateway


async def account_of(request: Request, party: str | None) -> MerchantClient:
    """For the account that a request names, or else its caller's own."""
    gateway, identity = await _identify(request)
    if identity.role == "merchant" and party in (None, identity.merchant):
        return MerchantClient(gateway, identity.merchant, Actor(name=identity.merchant))
    if identity.role != "operator" or party is None:
        raise refuse("forbidden", "That account is not within your scope.")
    if await gateway.directory.insist(lambda: gateway.directory.find(party)) is None:
        raise refuse("not_found", "There is no such account.")
    return MerchantClient(gateway, party, Actor(name="operator:", is_operator=True, manages=True))


async def _account(request: Request) -> MerchantClient:
    return await account_of(request, request.headers.get("tercet-account"))


AsAccount = Annotated[MerchantClient, Depends(_account)]
AsMerchant = Annotated[MerchantClient, Depends(_merchant)]
AsMerchantOrItsPage = Annotated[MerchantClient, Depends(_merchant_or_its_page)]
AsOperator = Annotated[Gateway, Depends(_operator)]

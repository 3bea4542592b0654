"""A sub-account's card on file."""

from tercet_contracts.cards import BareNumber, Card
from tercet_contracts.internal import calls
from tercet_contracts.merchants import AccountSettings
from tercet_contracts.payouts import COLLECTOR
from tercet_contracts.problems import Refusal, refuse
from tercet_gateway import cards_on_file
from tercet_gateway.clients import MerchantClient
from tercet_gateway.dialects.fourlevers.management import packets
from tercet_gateway.dialects.fourlevers.management.banks import is_masked
from tercet_gateway.dialects.fourlevers.management.documents import Document, require
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.spelling import spelt


async def show(draft: Draft[AccountSettings]) -> Document | None:
    if (token := draft.before.payouts.card) is None:
        return None
    try:
        card = await _collector(draft).ask(calls.GET_TOKEN, token)
    except Refusal:
        return None  # the operator has erased it
    if card.customer != draft.id:
        return None
    return {
        "creditCardNumber": "*" * 12 + card.last4,
        "creditCardNameOnCard": draft.memory.name_on_card.get(token),
        "creditCardExpirationDate": f"{card.exp_month:02}{card.exp_year % 100:02}",
        "creditCardCVV": None,
    }


async def check(draft: Draft[AccountSettings], given: packets.CreditCard) -> None:
    """All that can be wrong with a new one is found before anything is stored."""
    if not is_masked(given.creditCardNumber):
        require(given, "creditCardNameOnCard", "creditCardCVV")
        number = BareNumber(number=given.creditCardNumber)
        with spelt([(r"card\.number", "creditCardNumber")]):
            await _collector(draft).ask(calls.INSPECT_CARD, number)


async def take(
    draft: Draft[AccountSettings], client: MerchantClient, given: packets.CreditCard
) -> None:
    if is_masked(given.creditCardNumber):
        had = await show(draft)
        said = given.model_dump() | {"creditCardNumber": "*" * 12 + given.creditCardNumber[-4:]}
        if had is None or any(value not in (None, had[name]) for name, value in said.items()):
            detail = "To change the card, give its number in full, and its CVV."
            raise refuse("invalid_request", detail, "creditCardNumber")
        return

    expiry = given.creditCardExpirationDate
    card = Card(
        number=given.creditCardNumber,
        exp_month=int(expiry[:2]),
        exp_year=2000 + int(expiry[2:]),
        cvv=given.creditCardCVV,
        name=given.creditCardNameOnCard,
    )
    token = (await cards_on_file.save(client, card)).token
    draft.set("payouts", card=token)
    draft.memory.name_on_card = {token: card.name}


def _collector(draft: Draft[AccountSettings]) -> MerchantClient:
    return MerchantClient(draft.caller.gateway, COLLECTOR)

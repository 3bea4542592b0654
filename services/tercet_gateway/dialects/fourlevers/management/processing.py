"""A sub-account's `processing`."""

from tercet_contracts.merchants import MerchantSettings
from tercet_contracts.problems import refuse
from tercet_contracts.processing import CardType
from tercet_gateway.dialects.fourlevers.management import packets
from tercet_gateway.dialects.fourlevers.management.documents import Document, given
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

_CARD_TYPES: dict[str, CardType] = {
    "Visa": "visa",
    "MasterCard": "mastercard",
    "Diners": "diners",
    "AmericanExpress": "amex",
    "Discover": "discover",
    "JCB": "jcb",
    "VisaDebit": "visa_debit",
    "MasterCardDebit": "mastercard_debit",
    "Maestro": "maestro",
}
_NAMES = {native: name for name, native in _CARD_TYPES.items()}
_BOTH = ["External", "Internal"]


def show(draft: Draft[MerchantSettings]) -> Document:
    settings, memory = draft.before.processing, draft.memory
    cards = {
        "autoCapture": settings.auto_capture,
        "giftCardsEnabled": "giftCardsEnabled" in memory.flags,
        "creditCardTypes": _show_card_types(settings.card_types),
        "threeDSecure": "true" if settings.three_d_secure else "false",
        "processors": draft.show_processor("cards"),
        "tokenization": (memory.tokenization or _BOTH) if settings.tokenization else [],
    }
    return {
        "ach": {"processors": draft.show_processor("ach")} if settings.bank_payments else None,
        "creditCards": cards if settings.cards else None,
        "currency": settings.currency or draft.before.currency,
        "fraudPreventionEnabled": "fraudPreventionEnabled" in memory.flags,
        "recurringBilling": {
            "autoRenewalEnabled": "autoRenewalEnabled" in memory.flags,
            "recurringEngineEnabled": settings.recurring_engine,
            "subscriptionsEnabled": settings.subscriptions,
        },
        "transactionMode": settings.mode.title(),
    }


def take(draft: Draft[MerchantSettings], packet: packets.Processing) -> None:
    recurring, is_new = packet.recurringBilling, draft.id is None
    changes = given(
        {
            "mode": packet.transactionMode and packet.transactionMode.lower(),
            "subscriptions": recurring.subscriptionsEnabled,
            "recurring_engine": recurring.recurringEngineEnabled,
        }
    )
    draft.memory.note("fraudPreventionEnabled", packet.fraudPreventionEnabled)
    draft.memory.note("autoRenewalEnabled", recurring.autoRenewalEnabled)

    # An account that takes any currency shows its default, and that comes back unchanged.
    if packet.currency and (is_new or packet.currency != show(draft)["currency"]):
        draft.after.currency = changes["currency"] = packet.currency

    for field, setting in (("ach", "bank_payments"), ("creditCards", "cards")):
        if is_new or field in packet.model_fields_set:
            changes[setting] = getattr(packet, field) is not None
    if packet.ach:
        draft.take_processor("ach", packet.ach.processors, "ach.processors")
    if packet.creditCards:
        with spelt(under="creditCards"):
            changes |= _take_cards(draft, packet.creditCards)
    elif changes.get("cards") is False:
        changes["auto_capture"] = False

    with spelt(under="creditCards.autoCapture"):  # it alone can be at odds with the rest
        draft.set("processing", **changes)
    if not (draft.after.processing.cards or draft.after.processing.bank_payments):
        raise refuse("invalid_request", "Give creditCards, or ach, or both.", "creditCards")


def _take_cards(draft: Draft[MerchantSettings], cards: packets.CreditCards) -> Document:
    draft.take_processor("cards", cards.processors, "processors")
    draft.memory.note("giftCardsEnabled", cards.giftCardsEnabled)
    changes = given({"auto_capture": cards.autoCapture, "three_d_secure": cards.threeDSecure})
    if cards.tokenization is not None:
        changes["tokenization"] = bool(cards.tokenization)
        draft.memory.tokenization = [] if cards.tokenization == _BOTH else cards.tokenization

    had, names = draft.before.processing.card_types, cards.creditCardTypes
    if names and names != _show_card_types(had):
        if unknown := next((name for name in names if name not in _CARD_TYPES), None):
            raise refuse("invalid_request", f"{unknown} is not on offer.", "creditCardTypes")
        nameless = [each for each in had or () if each not in _NAMES]
        changes["card_types"] = [*dict.fromkeys(_CARD_TYPES[name] for name in names), *nameless]
    return changes


def _show_card_types(types: tuple[CardType, ...] | None) -> list[str]:
    return [_NAMES[each] for each in (_NAMES if types is None else types) if each in _NAMES]

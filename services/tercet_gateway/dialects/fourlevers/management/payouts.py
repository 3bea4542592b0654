"""A packet's payout settings. Tokens belong to an account, so these are taken in two steps: `take`
needs none, and `take_numbers` follows once there is one."""

from collections.abc import Iterator, Sequence

from tercet_contracts.banks import last4_of, masked
from tercet_contracts.internal.access import Right
from tercet_contracts.merchants import AccountSettings
from tercet_contracts.payouts import Instruction, PayoutSettings
from tercet_contracts.problems import refuse
from tercet_gateway.clients import MerchantClient
from tercet_gateway.dialects.fourlevers.management import banks, cards, instructions, packets
from tercet_gateway.dialects.fourlevers.management.banks import Banks, is_masked
from tercet_gateway.dialects.fourlevers.management.documents import Document, given
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

Section = packets.Platform | packets.SubAccountPayouts

_CARD, _CARD_PROCESSOR = "payoutMethodCreditCard", "cardOnFileProcessorConfiguration"
_MANUAL = "None"


async def show(draft: Draft[AccountSettings]) -> Document:
    settings = draft.before.payouts
    listed = draft.show_all("payouts", instructions.form(draft.today), settings.instructions)
    stored = await _banks_of(draft)
    for shown, instruction in zip(listed, settings.instructions, strict=True):
        tokens = _tokens_of(instruction, settings)
        if draft.platform is None:
            accounts = [{"currency": each} | stored.show(tokens[each]) for each in tokens]
            shown["payoutMethodsAch"] = accounts
        else:
            token = tokens.get(draft.before.currency)
            shown["payoutMethodAch"] = token and stored.show(token)

    flags = {
        "manualPayout": settings.manual,
        "negativePayout": settings.negative,
        "skipBalanceCheck": settings.skip_balance_check,
        "payouts": listed,
    }
    if draft.platform is None:
        return flags | {"payoutConfiguration": _show_processor(draft)}
    card = {_CARD: await cards.show(draft), _CARD_PROCESSOR: draft.show_processor("card_on_file")}
    return flags | {"processor": _show_processor(draft)} | card


async def take(draft: Draft[AccountSettings], section: Section) -> None:
    _take_manual(draft, section)
    flags = {"negative": section.negativePayout, "skip_balance_check": section.skipBalanceCheck}
    draft.set("payouts", **given(flags))
    if "payouts" in section.model_fields_set:
        form, before = instructions.form(draft.today), draft.before.payouts.instructions
        taken = draft.take_all("payouts", form, section.payouts, before)
        with spelt(under="payouts"):
            draft.set("payouts", instructions=taken)
        _check_banks(draft, section)

    if isinstance(section, packets.SubAccountPayouts):
        if _is_unbacked(draft.after.payouts) and not _is_unbacked(draft.before.payouts):
            raise refuse("invalid_request", "It needs skipBalanceCheck.", "negativePayout")
        for part in (section, *section.payouts):
            draft.take_processor("card_on_file", getattr(part, _CARD_PROCESSOR), _CARD_PROCESSOR)
        if card := _card_in(section):
            with spelt(under=_CARD):
                await cards.check(draft, card)
        elif _CARD in section.model_fields_set:
            draft.set("payouts", card=None)
            draft.memory.name_on_card = {}


async def take_numbers(draft: Draft[AccountSettings], section: Section, is_new: bool) -> None:
    """A masked number stands for a stored one. In a new account's packet it stands for nothing."""
    assert draft.id
    client = await draft.caller.client_for(draft.id, Right.MANAGE)
    if "payouts" in section.model_fields_set:
        await _take_banks(draft, section.payouts, is_new)

    card = _card_in(section) if isinstance(section, packets.SubAccountPayouts) else None
    if card and not (is_new and is_masked(card.creditCardNumber)):
        with spelt(under=_CARD):
            await cards.take(draft, client, card)


# Whether payouts are made by hand


def _show_processor(draft: Draft[AccountSettings]) -> Document:
    says_none = draft.before.payouts.manual and not draft.memory.flags.get("manualPayout")
    return draft.show_processor("payouts") | ({"processor": _MANUAL} if says_none else {})


def _take_manual(draft: Draft[AccountSettings], section: Section) -> None:
    """Two fields say it. A packet that was read has both, so the one that has changed counts."""
    field = "payoutConfiguration" if isinstance(section, packets.Platform) else "processor"
    processor: packets.Processor | None = getattr(section, field)
    said_none = says_none = _show_processor(draft)["processor"] == _MANUAL
    if processor and processor.processor:
        says_none = processor.processor.lower() == _MANUAL.lower()
    if processor:
        named = processor.model_copy(update={"processor": None}) if says_none else processor
        draft.take_processor("payouts", named, field)

    manual = draft.before.payouts.manual
    if says_none != said_none:
        manual = says_none
    elif section.manualPayout is not None:
        manual = section.manualPayout
    draft.set("payouts", manual=manual)
    draft.memory.note("manualPayout", manual and not says_none)


def _is_unbacked(settings: PayoutSettings) -> bool:
    return settings.negative and not settings.skip_balance_check


def _card_in(section: packets.SubAccountPayouts) -> packets.CreditCard | None:
    """One that is given in full counts before one that was only read and sent back."""
    found = [card for part in (section, *section.payouts) if (card := part.payoutMethodCreditCard)]
    in_full = [card for card in found if not is_masked(card.creditCardNumber)]
    if any(card != in_full[0] for card in in_full):
        raise refuse("invalid_request", "A sub-account has one card on file.", _CARD)
    return next(iter(in_full or found), None)


# Bank accounts


async def _banks_of(draft: Draft[AccountSettings]) -> Banks:
    client = MerchantClient(draft.caller.gateway, draft.id or "")
    return await Banks.of(client, draft.before.payouts.bank_tokens)


def _tokens_of(instruction: Instruction, settings: PayoutSettings) -> dict[str, str]:
    return instruction.bank_accounts or settings.bank_accounts


def _banks_in(payout: packets.Payout, currency: str) -> Iterator[tuple[str, str, packets.Ach]]:
    """Each with its field and its currency."""
    if isinstance(payout, packets.PlatformPayout):
        for index, each in enumerate(payout.payoutMethodsAch):
            yield f"payoutMethodsAch[{index}]", each.currency, each
    elif isinstance(payout, packets.SubAccountPayout) and payout.payoutMethodAch:
        yield "payoutMethodAch", currency, payout.payoutMethodAch


def _check_banks(draft: Draft[AccountSettings], section: Section) -> None:
    settings, had = draft.after.payouts, {each.name for each in draft.before.payouts.instructions}
    payouts: Sequence[packets.Payout] = section.payouts
    for index, payout in enumerate(payouts):
        currencies = set()
        for field, currency, account in _banks_in(payout, draft.after.currency):
            with spelt(under=f"payouts[{index}].{field}"):
                banks.check(account)
                _require_approved(draft, account)
                if currency in currencies:
                    raise refuse("invalid_request", "Give one account for each.", "currency")
            currencies.add(currency)

        has_somewhere = currencies or _tokens_of(settings.instructions[index], settings)
        if not (has_somewhere or draft.approved_bank or settings.manual or payout.name in had):
            field = "payoutMethodsAch" if draft.platform is None else "payoutMethodAch"
            raise refuse("invalid_request", "It is required.", f"payouts[{index}].{field}")


def _require_approved(draft: Draft[AccountSettings], account: packets.Ach) -> None:
    if (approved := draft.approved_bank) and not is_masked(account.accountNumber):
        given = masked(last4_of(account.accountNumber or "")), account.routingNumber
        if given != (approved.account_number, approved.routing_number):
            detail = "It is not the account that was approved. Leave it out to use that."
            raise refuse("invalid_request", detail, "accountNumber")


async def _take_banks(
    draft: Draft[AccountSettings], payouts: Sequence[packets.Payout], is_new: bool
) -> None:
    stored, settings = await _banks_of(draft), draft.after.payouts
    taken, by_name = [], {payout.name: index for index, payout in enumerate(payouts)}
    for instruction in settings.instructions:
        index, had = by_name[instruction.name], _tokens_of(instruction, settings)
        tokens = {}
        for field, currency, account in _banks_in(payouts[index], draft.after.currency):
            if not (is_new and is_masked(account.accountNumber)):
                with spelt(under=f"payouts[{index}].{field}"):
                    tokens[currency] = await stored.take(account, currency, had.get(currency))
        if draft.platform is not None:
            tokens = had | tokens  # its packet shows only one currency
        is_same = not tokens or tokens == had
        taken.append(
            instruction if is_same else instruction.model_copy(update={"bank_accounts": tokens})
        )
    defaults = _defaults(draft.before.payouts, taken)
    draft.set("payouts", instructions=tuple(taken), bank_accounts=defaults)


def _defaults(before: PayoutSettings, after: Sequence[Instruction]) -> dict[str, str]:
    """A withdrawal that names no bank goes to the first payout's, unless the account has a
    default of its own. So an account that is replaced in a packet is paid no more."""
    defaults = dict(before.bank_accounts)
    shown = {token for each in before.instructions for token in _tokens_of(each, before).values()}
    kept = {token for each in after for token in _tokens_of(each, before).values()}
    for instruction in after:
        for currency, token in instruction.bank_accounts.items():
            if currency not in defaults or defaults[currency] in shown - kept:
                defaults[currency] = token
    return defaults

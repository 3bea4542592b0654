"""All that is checked before settings are saved, whether of an account or of a template."""

from datetime import datetime

from tercet_accounts import authority, fee_rules, templates
from tercet_accounts.fee_rules import BillingChange, Entry, Parties, Ranks
from tercet_accounts.register import Register
from tercet_accounts.templates import Terms
from tercet_contracts.billing import Billing
from tercet_contracts.internal import calls, funds
from tercet_contracts.internal.access import Place
from tercet_contracts.internal.accounts import Billed, FormerBilling, OrganizationAccount
from tercet_contracts.internal.calls import For
from tercet_contracts.merchants import AccountSettings, Merchant
from tercet_contracts.payouts import COLLECTOR, PayoutSettings
from tercet_contracts.problems import Refusal, refuse
from tercet_runtime.calls import Services

# Former billing only has to outlast a backlog of settlement, and travels in each announcement.
_FORMER_BILLINGS, _FORMER_BILLING_BYTES = 100, 1024 * 1024


async def vet(
    register: Register,
    provider: OrganizationAccount | None,
    place: Place,
    before: Terms[templates.Settings],
    after: templates.Settings,
    *,
    is_new: bool = False,
    live: bool | None = None,
) -> Ranks:
    """Returns who has set each rule. What a new account inherits needs no right, but must fit."""
    authority.check_change(register.principal, place, before.settings, after)

    old, new = before.settings.billing, after.billing
    above = fee_rules.above(place).values() if new != old else ()
    parties = await register.parties(fee_rules.named_in(*old.rules, *new.rules).union(above))
    change = BillingChange(register.principal, place, parties, before.settings, after, before.ranks)
    ranks = change.check()
    for entry in fee_rules.paired(old, new)[0]:
        if is_new or entry.is_changed:
            await _check_parties(register, place, live, entry, parties)

    if provider:
        templates.check_offered(provider, None if is_new else before.settings, after)
    return ranks


async def _check_parties(
    register: Register, place: Place, live: bool | None, entry: Entry, parties: Parties
) -> None:
    kinds = set()
    for id in sorted(fee_rules.named_in(entry.rule)):
        party = parties.get(id)
        if party is None or party.provider != place.provider:
            raise refuse("invalid_request", f"The provider has no account {id}.", entry.field)
        if isinstance(party, Merchant):
            kinds.add(party.live)

    if kinds and live is not None:
        kinds.add(live)
    elif kinds and place.kind != "merchant" and register.runtime.settings.sandbox:
        # Its merchants' transactions trigger the rule. Outside a sandbox they are all live.
        sql = "SELECT DISTINCT live FROM merchants WHERE path ^@ $1"
        kinds.update(row["live"] for row in await register.db.fetch(sql, place.path))
    if len(kinds) > 1:
        detail = "A rule cannot move money between live and test merchants."
        raise refuse("invalid_request", detail, entry.field)


async def check_tokens(
    services: Services, id: str, before: AccountSettings, after: AccountSettings
) -> None:
    """An account is paid, and charged, only through what is its own."""
    known = before.payouts.bank_tokens
    for token, field in _bank_tokens(after.payouts).items():
        if token not in known:
            try:
                await services.call(funds.GET_BANK_ACCOUNT, For[str](merchant=id, body=token))
            except Refusal:
                raise refuse("unknown_token", "It has no such bank account.", field) from None

    if (card := after.payouts.card) and card != before.payouts.card:
        foreign = refuse("unknown_token", "It has no such card on file.", "payouts.card")
        try:
            stored = await services.call(calls.GET_TOKEN, For[str](merchant=COLLECTOR, body=card))
        except Refusal:
            raise foreign from None
        if stored.customer != id:
            raise foreign


def _bank_tokens(payouts: PayoutSettings) -> dict[str, str]:
    """Each with a field that holds it."""
    holders = {"payouts": payouts.bank_accounts} | {
        f"payouts.instructions[{index}]": instruction.bank_accounts
        for index, instruction in enumerate(payouts.instructions)
    }
    return {
        token: f"{holder}.bank_accounts.{currency}"
        for holder, tokens in holders.items()
        for currency, token in tokens.items()
    }


def retire_billing(account: Billed, billing: Billing, now: datetime) -> None:
    former = [*account.former_billing, FormerBilling(billing=billing, until=now)]
    former = former[-_FORMER_BILLINGS:]
    sizes = [len(each.model_dump_json()) for each in former]
    while len(former) > 1 and sum(sizes) > _FORMER_BILLING_BYTES:
        del former[0], sizes[0]
    account.former_billing = former

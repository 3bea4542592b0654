"""The rules of the books: fees, ledger entries and the merchant's journal. No I/O."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple

from tercet_contracts.fees import OPERATOR, FeeLine
from tercet_contracts.merchants import FeePlan, JournalAccount
from tercet_contracts.money import ZERO, percent_of, rounded
from tercet_contracts.payments import DISPUTE_STEPS, MONEY_IN, Funding, Kind
from tercet_contracts.settlements import JournalLine

Account = Literal[
    # Operator-funded money: the processor owes the operator, who owes the merchant.
    "processor_receivable",
    "merchant_pending",
    "merchant_available",
    # Direct money: the processor pays the merchant. It is recorded, and makes no balance.
    "processor_direct",
    "merchant_direct",
    "fee_income",
    # A fee between two parties is an entry in the books of each, through this account.
    "fee_clearing",
]

_ACCOUNTS: dict[Funding, tuple[Account, Account]] = {
    "operator": ("processor_receivable", "merchant_pending"),
    "direct": ("processor_direct", "merchant_direct"),
}


class Entry(NamedTuple):
    kind: str
    debit: Account
    credit: Account
    amount: Decimal
    rule: str | None = None


def fee_on(amount: Decimal, plan: FeePlan, currency: str) -> Decimal:
    """The fee on a sale or capture. A refund costs nothing, and returns no fee."""
    if amount <= 0:
        return rounded(ZERO, currency)
    return rounded(percent_of(amount, plan.percent) + plan.fixed, currency)


def entries_for(
    kind: Kind, amount_change: Decimal, fee_change: Decimal, funding: Funding
) -> Iterator[Entry]:
    """What brings the ledger up to date with one movement. A void is a change the other way."""
    processor, merchant = _ACCOUNTS[funding]
    name = "sale" if kind in MONEY_IN else "chargeback" if kind in DISPUTE_STEPS else "refund"
    yield from _entry(name, processor, merchant, amount_change)
    yield from _entry("fee", merchant, "fee_income", fee_change)


def entries_for_fee(line: FeeLine, funding: Funding) -> Iterator[tuple[str, Entry]]:
    """Each entry, with the party in whose books it goes. Direct money makes nobody a balance."""
    _, own = _ACCOUNTS[funding]
    other: Account = "fee_income" if OPERATOR in (line.payer, line.payee) else "fee_clearing"
    for party, amount in ((line.payer, line.amount), (line.payee, -line.amount)):
        if party != OPERATOR:
            entries = _entry("fee", own, other, amount)
            yield from ((party, entry._replace(rule=line.rule)) for entry in entries)


def borne_by(party: str, lines: Iterable[FeeLine]) -> Decimal:
    return sum(
        (line.amount * ((line.payer == party) - (line.payee == party)) for line in lines), ZERO
    )


def release(net: Decimal, funding: Funding) -> Iterator[Entry]:
    if funding == "operator":
        yield from _entry("release", "merchant_pending", "merchant_available", net)


def journal(
    sales: Decimal,
    refunds: Decimal,
    sales_tax: Decimal,
    refunded_tax: Decimal,
    fees: Decimal,
    currency: str,
    codes: Mapping[JournalAccount, str],
    chargebacks: Decimal = ZERO,
) -> list[JournalLine]:
    """One settlement, for the merchant's own books."""
    amounts: dict[JournalAccount, Decimal] = {
        "chargebacks": chargebacks,
        "clearing": sales - refunds - chargebacks - fees,
        "fees": fees,
        "refunds": refunds - refunded_tax,
        "sales": sales_tax - sales,
        "tax": refunded_tax - sales_tax,
    }
    return journal_of(amounts, currency, codes)


def journal_of(
    amounts: Mapping[JournalAccount, Decimal], currency: str, codes: Mapping[JournalAccount, str]
) -> list[JournalLine]:
    """Debits are positive, and the amounts must add up to zero."""
    assert not sum(amounts.values())
    return [
        JournalLine(
            account=codes.get(account, account),
            debit=rounded(max(amount, ZERO), currency),
            credit=rounded(max(-amount, ZERO), currency),
        )
        for account, amount in amounts.items()
        if amount
    ]


def _entry(kind: str, debit: Account, credit: Account, amount: Decimal) -> Iterator[Entry]:
    if amount > 0:
        yield Entry(kind, debit, credit, amount)
    elif amount < 0:
        yield Entry(kind, credit, debit, -amount)

"""Fees: paid, earned, yet to come, and what is left of them as profit."""

from typing import Annotated, ClassVar

from tercet_contracts.money import ZERO
from tercet_contracts.reporting import catalogue
from tercet_contracts.reporting.base import Shown
from tercet_contracts.reporting.fees import ExpectedFeeRow, FeeRow, ProfitRow
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.reports import operations, spelling
from tercet_gateway.dialects.fourlevers.reports.accounts import Accounts
from tercet_gateway.dialects.fourlevers.reports.parameters import (
    PERIODS,
    Count,
    Filters,
    MoneyParameters,
    NothingCanMatchError,
    Period,
    Processor,
    SubAccount,
    many,
    one_of,
)
from tercet_gateway.dialects.fourlevers.reports.spelling import amount, fine

# Tercet has no groups of fees, and no fee that is a tax.
GROUP, CATEGORY = "Stand-Alone", "Fee"

_TYPES = {
    **dict.fromkeys(("plan", "transaction", "override"), "PerTransaction"),
    "sliding": "ScaleRange",
    "scheduled": "Scheduled",
    "interchange": "InterchangeFee",
}
_IN_WORDS = {
    "PerTransaction": "Per Transaction Fee",
    "ScaleRange": "Scale Range Fee",
    "Scheduled": "Scheduled Fee",
    "InterchangeFee": "Interchange Fee",
}
_PARTIES = {
    "Platform": "platform",
    "ServiceProvider": "provider",
    "Operator": "operator",
    "ReserveBalance": "reserve",
    "SubAccount": "merchant",
    "Outgoing": "outgoing",
    "Agent": "agent",
    "Agents": "agent",
}
_PAYOUT_TYPES = ("Payout", "PayoutRejectedByProcessor", "PayoutDeclinedByUser")

Party = Annotated[str, wire.enum(**{name: number for number, name in enumerate(_PARTIES)})]
ProfitType = Annotated[str, operations.type_among(*_PAYOUT_TYPES, "PayoutAuthorization", "Fee")]


class _Fees(MoneyParameters[Shown]):
    feeId: list[Count] = many()
    feeGroupId: list[Count] = many()
    feeType: Annotated[str, one_of(*_IN_WORDS, "FeeOnFee")] | None = None
    feeCategory: Annotated[str, one_of(CATEGORY, "Tax")] | None = None
    processors: list[Processor] = many()

    def _between(self, parties: list[str]) -> Filters:
        if self.feeGroupId or self.feeCategory == "Tax" or self.feeType == "FeeOnFee":
            raise NothingCanMatchError
        return {
            "rule_id": self.feeId,
            "basis": [basis for basis, type in _TYPES.items() if type == self.feeType],
            "counterparty_kind": [_PARTIES[party] for party in parties],
            "processor": self.processors,
        }


class FeesSummary(_Fees[FeeRow]):
    path, element, report = "fees-summary", "Fee", catalogue.FEES_SUMMARY
    headings = """
        feeDate feeName feeGroupName feeType feeCategory transactionId merchantTransactionId
        processorTransactionId transactionType transactionAmount perTrxAmount perTrxPercentage
        feeAmount currency feeTarget subAccount platformAccount billingAmount
    """

    feeTargets: list[Party] = many()

    async def filters(self, accounts: Accounts) -> Filters:
        return self.times | self._between(self.feeTargets)

    def cells(self, row: FeeRow, accounts: Accounts) -> tuple[object, ...]:
        return (
            *(spelling.second(row.booked_at), row.rule, GROUP, _TYPES[row.basis], CATEGORY),
            *(spelling.transaction_id(row), row.reference, row.processor_id),
            *(*_charged(row, accounts), *accounts.id_first(row.account), fine(row.base)),
        )


class IncomingFees(_Fees[FeeRow]):
    path, element, report = "incoming-fees", "IncomingFee", catalogue.INCOMING_FEES
    headings = """
        feeDate feeName feeGroupName feeType feeCategory transactionId transactionType
        transactionAmount perTrxAmount perTrxPercentage feeAmount currency feeSource subAccount
        platformAccount billingAmount
    """

    feeSources: list[Party] = many()

    async def filters(self, accounts: Accounts) -> Filters:
        return self.times | self._between(self.feeSources)

    def cells(self, row: FeeRow, accounts: Accounts) -> tuple[object, ...]:
        return (
            *(spelling.second(row.booked_at), row.rule, GROUP, _TYPES[row.basis], CATEGORY),
            *(spelling.transaction_id(row), *_charged(row, accounts)),
            *(*accounts.name_first(row.account), fine(row.base)),
        )


class ExpectedFutureRevenue(_Fees[ExpectedFeeRow]):
    path, element = "expected-future-revenue", "ExpectedFutureRevenue"
    report = catalogue.EXPECTED_FUTURE_REVENUE
    headings = IncomingFees.headings.replace("feeDate", "feeDueDate")

    feeSources: list[Party] = many()

    async def filters(self, accounts: Accounts) -> Filters:
        return self._between(self.feeSources)

    def cells(self, row: ExpectedFeeRow, accounts: Accounts) -> tuple[object, ...]:
        return (
            *(spelling.end_of(row.due_on), row.rule, GROUP, type_in_words(row.basis), CATEGORY),
            *(spelling.transaction_id(row), *_charged(row, accounts)),
            *(*accounts.name_first(row.account), fine(row.base)),
        )


class ProfitabilityAnalysis(operations.ByCard, MoneyParameters[ProfitRow]):
    path, element = "profitability-analysis", "ProfitabilityAnalysis"
    report = catalogue.PROFITABILITY_ANALYSIS
    headings = """
        systemDate transactionId transactionType paymentMethod transactionStatus transactionAmount
        incomingFeesAmount outgoingFeesAmount externalCostAmount profitAmount subAccount
        platformAccount currency
    """
    also_spelt: ClassVar = {"reportPeriodTyp": "reportPeriodType"}

    clearingAcquirerCompanies: list[Processor] = many()
    reportPeriodType: Period | None = None
    transactionType: ProfitType | None = None
    status: Annotated[str, one_of("Processed", "Declined")] | None = None
    transactionOrigin: list[SubAccount] = many()

    async def filters(self, accounts: Accounts) -> Filters:
        statuses = {"Processed": ["approved", "voided"], "Declined": ["declined"]}
        origins = await accounts.named(self.transactionOrigin, self.accounts, "transactionOrigin")
        period = {"period": PERIODS[self.reportPeriodType]} if self.reportPeriodType else self.times
        return {
            **period,
            **self.card_filters,
            **operations.of_type(self.transactionType),
            "processor": self.clearingAcquirerCompanies,
            "status": statuses.get(self.status or ""),
            "merchant": origins,
        }

    def cells(self, row: ProfitRow, accounts: Accounts) -> tuple[object, ...]:
        status = row.status and ("Declined" if row.status == "declined" else "Processed")
        return (
            *(spelling.second(row.booked_at), spelling.transaction_id(row)),
            spelling.transaction_type(row.kind, row.partial),
            *(spelling.payment_method(row.method, row.brand, row.debit), status),
            amount(row.operation_amount),
            *map(fine, (row.fees_earned, row.fees_paid, row.external_cost, row.profit)),
            *(*accounts.name_first(row.account), row.currency),
        )


def type_in_words(basis: str) -> str:
    return _IN_WORDS[_TYPES[basis]]


def _charged(row: FeeRow, accounts: Accounts) -> tuple[object, ...]:
    """From `transactionType` to the fee's other side."""
    return (
        *(spelling.transaction_type(row.kind, row.partial) or "Fee", amount(row.operation_amount)),
        *(fine(row.fixed or ZERO), fine(row.percent or ZERO), fine(row.amount), row.currency),
        accounts.title(row.counterparty),
    )

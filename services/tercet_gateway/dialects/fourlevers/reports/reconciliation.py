"""Reconciliation, counted and record by record."""

from typing import Annotated

from tercet_contracts.reporting import catalogue
from tercet_contracts.reporting.reconciliation import MatchingRow, RecordRow
from tercet_gateway.dialects.fourlevers.reports import operations, spelling, transactions
from tercet_gateway.dialects.fourlevers.reports.accounts import Accounts
from tercet_gateway.dialects.fourlevers.reports.parameters import Filters, MoneyParameters, one_of
from tercet_gateway.dialects.fourlevers.reports.spelling import amount
from tercet_gateway.dialects.fourlevers.reports.summaries import Summary, date_of

_STATUSES = {
    "pending": "Pending",
    "matched": "Matching",
    "mismatched": "Mismatch",
    "resolved": "Mismatch",
}
_REASONS = {
    "amount": "The processor reports another amount.",
    "currency": "The processor reports another currency.",
    "missing_here": "The processor reports a transaction that is not in the books.",
    "missing_there": "The processor has not reported the transaction.",
    "duplicate": "The processor reports the transaction more than once.",
}

RangeType = Annotated[str, one_of("SystemDate", "ReconciliationDate")]


class ReconciliationSummary(operations.ByCard, Summary[MatchingRow]):
    path, element = "reconciliation-summary", "ReconciliationSummary"
    report = catalogue.RECONCILIATION_SUMMARY
    headings = """
        systemDate numberOfSales amountOfSales numberOfCredits amountOfCredits currency
        matchedTransactions pendingTransactions unmatchedTransactions successRatio subAccount
        platformAccount
    """

    dateRangeType: RangeType = "SystemDate"

    async def filters(self, accounts: Accounts) -> Filters:
        return await super().filters(accounts) | self.card_filters | date_of(self.dateRangeType)

    def cells(self, row: MatchingRow, accounts: Accounts) -> tuple[object, ...]:
        return (
            *(spelling.day(row.day), row.sale_count, amount(row.sales)),
            *(row.refund_count, amount(row.refunds), row.currency),
            *(row.matched, row.pending, row.mismatched + row.resolved),
            *(spelling.ratio(row.success_rate), *accounts.name_first(row.account)),
        )


class ReconciliationRecords(operations.ByOperation, MoneyParameters[RecordRow]):
    path, element = "reconciliation-records", "ReconciliationRecord"
    report = catalogue.RECONCILIATION_RECORDS
    headings = """
        transactionId merchantTransactionId processorTransactionId systemDate merchantDate
        paymentMethod CCOrAccountNumber CCExpirationDate token CCorAccountOwnerName amount currency
        transactionType reconciliationDate reconciliationStatus reconciliationErrorCode
        reconciliationErrorCodeDescription chargebackDisputeDate terminalId servicePurchasedType
        transactionDescription merchantFreeText subAccount platformAccount performedBy entryMode
    """

    dateRangeType: RangeType = "SystemDate"
    reconciliationStatus: Annotated[str, one_of(*_STATUSES.values())] | None = None

    async def filters(self, accounts: Accounts) -> Filters:
        return {
            **self.operation_filters,
            **date_of(self.dateRangeType),
            **(self.times if self.dateRangeType == "SystemDate" else {}),
            "status": [own for own, name in _STATUSES.items() if name == self.reconciliationStatus],
        }

    @property
    def is_sifted(self) -> bool:
        return bool(self.transactionId)

    def keeps(self, row: RecordRow) -> bool:
        return self.has_the_id(row)

    def cells(self, row: RecordRow, accounts: Accounts) -> tuple[object, ...]:
        moved = row.reported_amount if row.amount is None else row.amount
        why = _REASONS.get(row.reason or "")
        if why and row.status == "resolved":
            why += " It has been resolved."
        return (
            *(spelling.transaction_id(row), row.reference, row.processor_id),
            *(spelling.instant(row.created_at), spelling.instant(row.made_at)),
            *transactions.card_cells(row, ""),
            *(amount(abs(moved) if moved and row.kind else moved), row.currency),
            *(
                spelling.transaction_type(row.kind, row.partial),
                spelling.instant(row.reconciled_at),
            ),
            *(_STATUSES[row.status], row.reason, why, *transactions.note_cells(row)),
            *accounts.id_first(row.account),
            transactions.performer(row.resolved_by or row.performed_by),
            transactions.entry_mode(row),
        )

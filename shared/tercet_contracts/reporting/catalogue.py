"""Every report. Each is served at `/v1/reports/NAME`."""

from typing import Any

from tercet_contracts.reporting import (
    fees,
    funds,
    level3,
    reconciliation,
    sign_ups,
    statements,
    tokens,
    transactions,
)
from tercet_contracts.reporting.base import Report

OVERVIEW = Report(
    "overview",
    "Overview",
    "Volume, approvals and Level 3 savings of all your accounts together.",
    transactions.OverviewQuery,
    transactions.OverviewRow,
)
TRANSACTIONS = Report(
    "transactions",
    "Transactions",
    "Each operation, with declines and disputes.",
    transactions.TransactionQuery,
    transactions.TransactionRow,
)
TRANSACTIONS_SUMMARY = Report(
    "transactions-summary",
    "Transactions summary",
    "Sales, refunds and chargebacks by card brand.",
    transactions.TransactionsSummaryQuery,
    transactions.TransactionsSummaryRow,
)
ACCOUNT_SUMMARY = Report(
    "account-summary",
    "Account summary",
    "Approvals and declines for each kind of operation.",
    transactions.AccountSummaryQuery,
    transactions.AccountSummaryRow,
)
CHARGEBACK_ANALYSIS = Report(
    "chargeback-analysis",
    "Chargeback analysis",
    "Chargebacks as a share of sales.",
    transactions.ChargebackQuery,
    transactions.ChargebackRow,
)
SETTLEMENTS = Report(
    "settlements",
    "Settlements",
    "What has settled on each business date, from sales down to the net.",
    funds.SettlementQuery,
    funds.SettlementRow,
)
ACCOUNT_BALANCES = Report(
    "account-balances",
    "Account balances",
    "The present balances, and each change of what is available.",
    funds.BalanceQuery,
    funds.BalanceRow,
)
PAYOUTS = Report(
    "payouts", "Payouts", "Each payout, as it stands.", funds.PayoutFilters, funds.PayoutRow
)
PAYOUT_ACTIVITY = Report(
    "payout-activity",
    "Payout activity",
    "The sales, refunds, fees and reserves that make up each payout.",
    funds.ActivityQuery,
    funds.ActivityRow,
)
FEES_SUMMARY = Report(
    "fees-summary",
    "Fees paid",
    "Each fee and reserve that an account has paid, with its rule and price.",
    fees.FeeQuery,
    fees.FeeRow,
)
INCOMING_FEES = Report(
    "incoming-fees", "Fees earned", "Each fee that an account has got.", fees.FeeQuery, fees.FeeRow
)
EXPECTED_FUTURE_REVENUE = Report(
    "expected-future-revenue",
    "Expected revenue",
    "Fees that are earned, and wait for their settlement or its funding.",
    fees.FeeQuery,
    fees.ExpectedFeeRow,
)
PROFITABILITY_ANALYSIS = Report(
    "profitability-analysis",
    "Profitability",
    "Fees earned less fees paid, for each operation, day or month.",
    fees.ProfitQuery,
    fees.ProfitRow,
)
RECONCILIATION_SUMMARY = Report(
    "reconciliation-summary",
    "Reconciliation summary",
    "How many records are matched, pending and mismatched.",
    reconciliation.MatchingQuery,
    reconciliation.MatchingRow,
)
RECONCILIATION_RECORDS = Report(
    "reconciliation-records",
    "Reconciliation records",
    "Each movement beside the processor's row for it.",
    reconciliation.RecordsQuery,
    reconciliation.RecordRow,
)
TOKENS = Report("tokens", "Tokens", "Each card in the vault.", tokens.TokenFilters, tokens.TokenRow)
LEVEL3 = Report(
    "level3",
    "Level 3",
    "The share of sales at each level, with the saving earned and missed.",
    level3.LevelQuery,
    level3.LevelRow,
)
LEVEL3_FINDINGS = Report(
    "level3-findings",
    "Level 3 findings",
    "The faults in invoices that cost most, and how to mend each.",
    level3.CostQuery,
    level3.FindingRow,
)
LEVEL3_PRODUCTS = Report(
    "level3-products",
    "Level 3 products",
    "The products whose lines cost most.",
    level3.CostQuery,
    level3.ProductRow,
)
STATEMENT = Report(
    "statement",
    "Monthly statement",
    "Each month from its opening balance to its closing one, with fees by rule.",
    statements.StatementQuery,
    statements.StatementRow,
)
SIGN_UPS = Report(
    "sign-up-summary",
    "Sign-up summary",
    "Applications at each step, and sub-accounts, for each provider and day.",
    sign_ups.SignUpQuery,
    sign_ups.SignUpRow,
)

_ALL: tuple[Report[Any, Any], ...] = (
    *(OVERVIEW, TRANSACTIONS, TRANSACTIONS_SUMMARY, ACCOUNT_SUMMARY, CHARGEBACK_ANALYSIS),
    *(SETTLEMENTS, ACCOUNT_BALANCES, PAYOUTS, PAYOUT_ACTIVITY),
    *(FEES_SUMMARY, INCOMING_FEES, EXPECTED_FUTURE_REVENUE, PROFITABILITY_ANALYSIS),
    *(RECONCILIATION_SUMMARY, RECONCILIATION_RECORDS),
    *(LEVEL3, LEVEL3_FINDINGS, LEVEL3_PRODUCTS, STATEMENT, TOKENS, SIGN_UPS),
)
REPORTS = {report.name: report for report in _ALL}

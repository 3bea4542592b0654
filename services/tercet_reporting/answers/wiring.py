from functools import partial

from tercet_contracts.reporting import catalogue
from tercet_reporting.answers import (
    fees,
    funds,
    level3,
    payouts,
    reconciliation,
    sign_ups,
    statements,
    summaries,
    transactions,
)
from tercet_reporting.cards import Cards
from tercet_reporting.selection import serve
from tercet_runtime.directory import Directory
from tercet_runtime.service import Runtime


def wire_reports(runtime: Runtime, directory: Directory) -> None:
    answer = partial(serve, runtime, directory)
    answer(catalogue.TRANSACTIONS, transactions.transactions)
    answer(catalogue.OVERVIEW, summaries.overview)
    answer(catalogue.ACCOUNT_SUMMARY, summaries.by_kind)
    answer(catalogue.TRANSACTIONS_SUMMARY, summaries.by_brand)
    answer(catalogue.CHARGEBACK_ANALYSIS, summaries.chargebacks)
    answer(catalogue.SETTLEMENTS, funds.settlements)
    answer(catalogue.ACCOUNT_BALANCES, funds.balances)
    answer(catalogue.PAYOUTS, payouts.payouts)
    answer(catalogue.PAYOUT_ACTIVITY, payouts.activity)
    answer(catalogue.FEES_SUMMARY, fees.paid)
    answer(catalogue.INCOMING_FEES, fees.earned)
    answer(catalogue.EXPECTED_FUTURE_REVENUE, fees.expected)
    answer(catalogue.PROFITABILITY_ANALYSIS, fees.profit)
    answer(catalogue.RECONCILIATION_SUMMARY, reconciliation.summary)
    answer(catalogue.RECONCILIATION_RECORDS, reconciliation.records)
    answer(catalogue.LEVEL3, level3.levels)
    answer(catalogue.LEVEL3_FINDINGS, level3.findings)
    answer(catalogue.LEVEL3_PRODUCTS, level3.products)
    answer(catalogue.STATEMENT, statements.statements)
    answer(catalogue.SIGN_UPS, partial(sign_ups.summary, directory))
    runtime.serve(catalogue.TOKENS.call, Cards(runtime.services, directory).tokens)

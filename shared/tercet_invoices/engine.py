"""Repair, then check, then grade."""

from decimal import Decimal
from typing import get_args

from tercet_contracts.card_numbers import Brand
from tercet_contracts.invoices import Finding, Grade, Invoice, Level, Network, Review
from tercet_invoices import completeness, sums
from tercet_invoices.repairs import repair
from tercet_invoices.rules import RULES

_NETWORKS: tuple[Network, ...] = get_args(Network)
# Past this many findings with one code, the rest are counted in one more.
FINDINGS_PER_CODE = 50


def review(
    submitted: Invoice, amount: Decimal, currency: str, reference: str | None = None
) -> Review:
    """Review an invoice against the amount that is being charged for it."""
    invoice, repairs = repair(submitted, currency)

    faults = [
        *sums.check(invoice, amount, currency),
        *completeness.check(invoice, amount, reference),
    ]
    paths: dict[str, list[str]] = {}
    for code, path in faults:
        paths.setdefault(code, []).append(path)

    return Review(
        submitted=submitted,
        invoice=invoice,
        repairs=repairs,
        networks={network: _grade(paths, network) for network in _NETWORKS},
        adds_up=bool(invoice.lines) and sums.amount_due(invoice) == amount,
    )


def network_of(brand: Brand) -> Network:
    """Whose rules grade a card. Brands with no programme get Amex's, which ask for the least."""
    return brand if brand == "visa" or brand == "mastercard" else "amex"


def _grade(paths: dict[str, list[str]], network: Network) -> Grade:
    level: Level = 3
    findings = []
    for code, places in paths.items():
        rule = RULES[code]
        if network not in rule.caps:
            continue
        level = min(level, rule.caps[network])
        shown, hidden = places[:FINDINGS_PER_CODE], places[FINDINGS_PER_CODE:]
        findings += [Finding(code=code, path=path, message=rule.message) for path in shown]
        if hidden:
            message = f"The same in {len(hidden)} more places."
            findings.append(Finding(code=code, path="lines", message=message))
    return Grade(level=level, findings=findings)

"""Every finding: what it tells the merchant, and the highest level it leaves on each network."""

from dataclasses import dataclass

from tercet_contracts.invoices import Level, Network

# A broken rule's code, and the path of the field that breaks it.
Fault = tuple[str, str]


@dataclass(frozen=True)
class Rule:
    message: str
    caps: dict[Network, Level]


_ALL_1: dict[Network, Level] = {"visa": 1, "mastercard": 1, "amex": 1}
_ALL_2: dict[Network, Level] = {"visa": 2, "mastercard": 2, "amex": 2}
_ITEMIZED: dict[Network, Level] = {"visa": 2, "mastercard": 2}

RULES: dict[str, Rule] = {
    "invoice_for_other_amount": Rule(
        "The invoice was for another amount, so it is not used. Send one for this amount.", _ALL_1
    ),
    "tax_missing": Rule("State the tax, even if it is zero, or set tax_exempt.", _ALL_1),
    "tax_impossible": Rule(
        "The tax must be whole minor units, from zero to the amount, and zero if exempt.", _ALL_1
    ),
    "tax_outside_range": Rule(
        "With no lines, Mastercard needs tax of 0.1% to 30% of the amount.", {"mastercard": 1}
    ),
    "order_reference_missing": Rule(
        "Give a po_number, or a reference on the order.", {"visa": 1, "amex": 1}
    ),
    "customer_code_missing": Rule(
        "Give a po_number: Mastercard takes it as the customer code.", {"mastercard": 1}
    ),
    "postal_code_missing": Rule("Give both postal codes when goods are shipped.", {"visa": 2}),
    "lines_missing": Rule("List what was sold.", _ALL_2),
    "too_many_lines": Rule("Visa takes at most 998 lines.", {"visa": 2}),
    "description_missing": Rule("Describe what was sold.", _ALL_2),
    "sku_missing": Rule("Give the product's code.", _ITEMIZED),
    "commodity_code_missing": Rule("Give the product's commodity code.", {"visa": 2}),
    "unit_missing": Rule("Give the unit of measure, such as EA or BX.", _ITEMIZED),
    "quantity_missing": Rule("Give a quantity above zero.", _ALL_2),
    "unit_price_missing": Rule("Give the price of one unit.", _ALL_2),
    "free_line": Rule("Visa takes no line with a zero price or total. Leave it out.", {"visa": 2}),
    "negative_value": Rule("Must not be negative. Give a reduction as a discount.", _ALL_2),
    "fraction_of_minor_unit": Rule("Must be a whole number of minor units.", _ALL_2),
    "line_total_mismatch": Rule("Must equal quantity × unit_price − discount.", _ALL_2),
    "line_tax_mismatch": Rule("The lines' tax must add up to the invoice's tax.", _ALL_2),
    "amount_mismatch": Rule(
        "Line totals + tax + freight + duty − discount must equal the amount.", _ALL_2
    ),
    "prices_include_tax": Rule("The networks need prices without tax.", _ALL_2),
    "prepaid_amount": Rule("The networks have no field for it. Give it as a discount.", _ALL_2),
}

"""The invoice engine: enrich, repair, check, grade and price an invoice. No I/O.

`engine` gives the order of the steps. `terms.toml` holds the networks' rules and rates.
"""

from tercet_invoices.engine import Context, network_of, review
from tercet_invoices.pricing import price

__all__ = ["Context", "network_of", "price", "review"]

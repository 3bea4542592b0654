"""The invoice engine: repair an invoice, check it, and grade it for each network. No I/O."""

from tercet_invoices.engine import network_of, review

__all__ = ["network_of", "review"]

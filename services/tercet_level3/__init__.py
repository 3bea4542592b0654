"""Level 3: the first stop of every order. It authenticates the order and reviews its invoice.

Consumes `tercet.orders`. Publishes `tercet.orders.enriched`. Keeps no state of its own.
"""

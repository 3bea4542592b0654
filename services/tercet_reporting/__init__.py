"""Reporting: read models for search and summaries.

Consumes `tercet.payments`, `tercet.settlements` and `tercet.books`. Publishes nothing. Owns
nothing that cannot be rebuilt from events: see `tercet replay --rebuild-reporting`.
"""

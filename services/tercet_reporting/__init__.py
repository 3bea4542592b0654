"""Reporting: read models for search and summaries.

Consumes `tercet.payments` and `tercet.settlements`. Publishes nothing. Owns nothing that cannot be
rebuilt from events: see `tercet replay --rebuild-reporting`.
"""

"""Reporting: read models for search and summaries, recent traces, and dead letters.

Consumes `tercet.payments`, `tercet.settlements`, `tercet.books` and `tercet.dead-letters`.
Publishes only the records that the operator redrives. Owns spans, and who resolved each dead
letter. All else can be rebuilt from events: see `tercet replay --rebuild-reporting`.
"""

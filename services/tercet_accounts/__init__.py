"""Accounts: who the merchants are, who stands above them, and who may act for them.

Consumes nothing. Publishes `tercet.accounts`. Owns providers, platforms, agents, merchants,
terminals, credentials, users and the audit log.
"""

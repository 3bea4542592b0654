"""Accounts: who the merchants are, who stands above them, and who may act for them.

Consumes nothing. Publishes `tercet.accounts`. Owns providers, platforms, agents, merchants,
terminals, credentials, users, their sessions and second factors, and the audit log.
"""

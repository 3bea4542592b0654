"""Accounts: who the merchants are, and how they prove it.

Consumes nothing. Publishes `tercet.accounts`. Owns merchants, terminals and credentials.
"""

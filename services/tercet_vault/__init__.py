"""The vault: the only place where card and bank numbers are stored.

Consumes and publishes nothing: numbers travel over HTTP alone. Owns encrypted cards and bank
accounts, their tokens, the keys that protect them, the import key, the BIN table, the log of
reveals, and the hosted card form with its themes.
"""

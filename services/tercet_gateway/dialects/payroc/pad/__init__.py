"""Payroc's bank transactions: Canadian pre-authorized debits (PAD), EFT payments and bank tokens.

They share the door, terminals, resends and time-outs of cards, with fields and codes of their own.
"""

"""Payroc's Payment API, at POST /payroc.

`routes` is the door: signature, terminal, resend. `request` reads the body and `answers` writes the
reply. Each other module translates one family of transaction types, and `pad` those by bank.
"""

"""Bank files.

`entries` follows the payments, `drawing` decides what goes in a file, and `outgoing` writes it.
`answers` reads what the bank sends back. Each change of an entry goes through `steps`.
"""

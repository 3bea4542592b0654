"""Level 3: the first stop of every order. It authenticates the order and reviews its invoice.

Consumes `tercet.orders` and `tercet.imports`. Publishes `tercet.orders.enriched`.
Owns each merchant's catalogue.

`files` reads invoices from JSON, spreadsheets and UBL, here and for the `tercet` command.
"""

"""Settlement: the books.

Consumes `tercet.payments` and `tercet.batches`. Publishes `tercet.settlements`, and a close order
on `tercet.orders` at each cut-off. Owns the ledger, fees and balances.

`booking` enters money as it moves, `cutoff` asks for batches to be closed, and `completion` settles
each closed batch once the books hold exactly what authorization says is in it.
"""

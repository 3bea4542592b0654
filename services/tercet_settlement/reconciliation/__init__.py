"""Reconciliation: processors' settlement files, matched one to one against the movements.

The operator has a book of records across all merchants, and each merchant one of its own, so that
neither's files or decisions bear on the other's. Only the operator's confirms a batch.

`reading` makes rows of a file, `matching` pairs rows with movements, and a `worksheet` holds what
that changes. None of them does I/O. `reconciler` runs them, in one transaction for each file,
decision or set of changed movements.
"""

"""`tercet backup`, `tercet restore` and `tercet resume`."""

"""Tercet as a client of Payroc's Payment API 2.18. Only `connector` makes calls."""

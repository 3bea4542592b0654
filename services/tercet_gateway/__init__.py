"""The gateway: the one HTTP door. It authenticates and translates, and holds no rule and no state.

Publishes `tercet.orders`, and waits on `tercet.replies`. Card numbers, administration and queries
go over HTTP to the service that owns them.
"""

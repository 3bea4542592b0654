"""Notifications: signed, ordered, retried webhooks.

Consumes `tercet.payments`, `tercet.settlements` and `tercet.applications`. Publishes nothing on
Kafka. Owns each account's endpoints and the delivery log.
"""

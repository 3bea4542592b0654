"""Notifications: signed, ordered, retried webhooks.

Consumes `tercet.payments` and `tercet.settlements`. Publishes nothing on Kafka. Owns merchants'
endpoints and the delivery log.
"""

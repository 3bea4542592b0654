"""Real Kafka, real PostgreSQL and the eight services on loopback, with no Docker."""

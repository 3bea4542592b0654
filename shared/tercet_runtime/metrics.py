"""The Prometheus metrics that every service shares."""

from prometheus_client import Counter, Gauge, Histogram

CONSUMED = Counter("tercet_consumed", "Records that were processed.", ["topic"])
LAG = Gauge("tercet_lag", "Records waiting, as of the last batch.", ["topic", "partition"])
BATCH_SECONDS = Histogram("tercet_batch_seconds", "The time to process one batch.")
DEAD_LETTERS = Counter("tercet_dead_letters", "Records that could never be valid.", ["reason"])
RETRIES = Counter("tercet_retries", "Failures that will be tried again.", ["work"])
PUBLISHED = Counter("tercet_published", "Records that Kafka acknowledged.", ["topic"])
OUTBOX_AGE = Gauge("tercet_outbox_age_seconds", "The age of the outbox row that is being sent.")

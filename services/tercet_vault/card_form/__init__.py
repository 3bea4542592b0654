"""The hosted card form: a frame that takes a card, so that a merchant's page never does."""

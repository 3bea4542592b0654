"""The underwriting API, and the application form that a provider embeds in a page of its own."""

"""The console: pages drawn on the server, from the same calls and rights as the API's routes.

`visits` holds what every page shares, and `listings` draws any report as a table with its filters.
"""

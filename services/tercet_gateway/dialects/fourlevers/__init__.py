"""The 4levers platform's APIs, under /4levers. `wire` holds what all of them share."""

"""The Reports API. Each report is a native one: its parameters become a query, and its rows are
spelt anew."""

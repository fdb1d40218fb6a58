"""The aggregator: one pool, one book and a list of services."""

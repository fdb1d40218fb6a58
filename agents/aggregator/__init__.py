"""The aggregator, and its strategies: one file each."""

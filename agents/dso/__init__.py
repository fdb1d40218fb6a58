"""The distribution system operator: its grid, its costs and its contracts with an aggregator."""

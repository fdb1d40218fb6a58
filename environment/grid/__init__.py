"""The distribution grid: feeders and network tariffs."""

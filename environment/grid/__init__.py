"""The distribution grid: feeders, the cable, tariffs and what a load curve costs."""

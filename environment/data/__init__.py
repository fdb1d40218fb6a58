"""Hourly series: read from files, or synthetic."""

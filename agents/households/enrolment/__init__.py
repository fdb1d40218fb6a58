"""Households that join, leave and change aggregator, by what they and their neighbours met."""

"""Scenarios: their schema, their files and their limits."""

"""Washing machines, dryers and dishwashers."""

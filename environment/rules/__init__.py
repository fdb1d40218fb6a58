"""Tariffs, taxes and the pricing of imbalance."""

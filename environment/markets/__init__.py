"""The auction, and the markets that clear through it."""

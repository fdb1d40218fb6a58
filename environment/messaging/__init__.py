"""Typed messages, and the post that delivers them."""

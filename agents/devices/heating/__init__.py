"""Heated houses: their physics, their plans, and the room that they lend."""

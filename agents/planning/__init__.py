"""Fast plans for many devices at once."""

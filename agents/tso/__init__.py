"""The transmission system operator."""

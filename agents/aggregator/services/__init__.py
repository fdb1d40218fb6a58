"""The ways to earn with a pool: one file or folder each."""

"""Speed, each line measured beside its baseline in one run."""

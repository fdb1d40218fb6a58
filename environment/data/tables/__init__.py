"""From a file to columns of text, numbers and times. Nothing here knows what a series is."""

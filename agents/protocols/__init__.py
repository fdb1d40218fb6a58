"""The messages between two kinds of agent. Neither kind needs to import the other."""

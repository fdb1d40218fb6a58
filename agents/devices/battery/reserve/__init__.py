"""Batteries that shave their sites' peaks and sell frequency reserve."""

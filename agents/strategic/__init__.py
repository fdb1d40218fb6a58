"""Agents who know that their sales move the intraday price, and the trial auctions in which they settle."""

"""Households: their base load, their bills, and whom they enrol with."""

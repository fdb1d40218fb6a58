"""The names at which agents receive messages, and under which they stand in the ledger."""

HOUSEHOLDS = "households"
DSO = "dso"
RETAILER = "retailer"

TSO = "tso"

AGGREGATOR = "aggregator"
COMPETITORS = "competitors"

"""One script for each published study or experiment."""

"""Priors that are derived in one call: `flow` and `solutions`."""

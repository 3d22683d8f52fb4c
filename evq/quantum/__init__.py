"""Encodings, the state-vector simulator and the QAOA protocols."""

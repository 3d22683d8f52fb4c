"""Experiments: metrics, sweeps, stored results, statistics and plots."""

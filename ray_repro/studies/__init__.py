"""Replicates from a known truth, sweeps, and their summaries."""

"""Sweeps, comparisons and sizing, over models of any kind."""

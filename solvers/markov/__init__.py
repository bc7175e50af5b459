"""Markov chains: finite, quasi-birth-death and GI/M/1-type."""

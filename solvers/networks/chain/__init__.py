"""The exact Markov chain of a network."""

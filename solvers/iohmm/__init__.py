"""Input-output hidden Markov models (Bengio, "Markovian models for sequential data")."""

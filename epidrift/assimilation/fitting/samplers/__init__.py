"""Markov chain Monte Carlo. A sampler sees only a density."""

"""Likelihoods, which are chosen apart from the method."""

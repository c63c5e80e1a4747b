"""Fits of a whole window at once: likelihoods, optimisers, samplers and Gaussian processes."""

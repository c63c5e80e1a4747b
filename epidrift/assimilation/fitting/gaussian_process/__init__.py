"""Fits that use Gaussian processes: a prior on a parameter's course, and gradient matching."""

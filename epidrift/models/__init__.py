"""Declaring a model, compiling it, its priors and how it is observed."""

"""Operational data assimilation for epidemics."""

"""Surveillance files and URLs, read into one tidy table of observations."""

"""Locations that are sums of others."""

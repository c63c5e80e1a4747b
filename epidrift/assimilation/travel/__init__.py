"""Locations that infect each other, filtered side by side."""

"""Guessing how to read a file, for `epidrift init`. A run never guesses: it reads what the project file says."""

from epidrift.feeds.guessing.draft import Draft, guess

__all__ = ["Draft", "guess"]

"""Filters: each a pure step from yesterday's state to today's."""

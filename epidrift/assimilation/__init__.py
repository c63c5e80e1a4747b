"""Numerics on arrays: filters, fits, control, forecasts and scores."""

"""Prefect flows. Each reads as a short list of steps."""

"""Prefect flows. Each reads as a short list of steps."""

import epidrift.tasks  # noqa: F401  (sets Prefect's defaults before any flow imports it)

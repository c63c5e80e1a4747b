"""The flows' steps: thin Prefect tasks, and placing work on Dask."""

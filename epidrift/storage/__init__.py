"""The Zarr cubes: commits, checkpoints, queries and exports."""

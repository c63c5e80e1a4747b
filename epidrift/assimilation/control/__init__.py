"""The least intervention that meets a requirement, and what-if scenarios."""

"""The Consett particle filter in other libraries. Each file runs in an environment of its own, without epidrift."""

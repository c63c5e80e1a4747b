"""Our benchmarks' work in other libraries. Each file runs in an environment of its own, without epidrift."""

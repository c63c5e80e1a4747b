"""The commands. They hold no logic of their own, and import what is slow only when they run."""

"""How a population is divided and joined: its strata, their contacts, and travel between locations."""

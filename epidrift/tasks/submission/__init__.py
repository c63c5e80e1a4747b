"""A whole submission to a forecast hub, written and checked by that hub's own rules."""

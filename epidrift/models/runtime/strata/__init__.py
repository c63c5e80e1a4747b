"""One model, run for many strata side by side."""

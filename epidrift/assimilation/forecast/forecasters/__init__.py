"""The forecasters that join the filter's own model in the mix."""

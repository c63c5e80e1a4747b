"""What a page can hold, and how that becomes one HTML file. Nothing here knows about epidemics."""

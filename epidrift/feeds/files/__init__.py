"""From a source (a path, a folder, a pattern or a URL) to a sheet of text cells. Nothing here knows of epidemics."""

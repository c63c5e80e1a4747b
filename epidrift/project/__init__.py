"""The project file's schema, and building objects from it."""

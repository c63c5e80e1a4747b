"""The project file's schema, and building objects from it."""

from epidrift.project.project import Project, load_project

__all__ = ["Project", "load_project"]

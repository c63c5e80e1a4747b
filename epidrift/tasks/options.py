"""What a flow takes beside its project file: small and serialisable, as Prefect requires."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict

from epidrift.project import Project, load_project


class RunOptions(BaseModel):
    """The common command-line options."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    output: Path | None = None
    mirror: Path | None = None
    overrides: tuple[str, ...] = ()
    workers: int | None = None
    scheduler: str | None = None

    def load(self, path: Path) -> Project:
        project = load_project(path, self.overrides, self.output, self.mirror)
        project.validate()
        return project

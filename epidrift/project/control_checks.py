"""What can be checked of a project's `[control.NAME]` sections before there are any results."""

from contextlib import AbstractContextManager

from epidrift.errors import InputError, choose_from, placed
from epidrift.feeds import Surveillance
from epidrift.project.project import Project
from epidrift.project.refit_plan import plan_refit


def check_controls(project: Project, name: str | None = None, surveillance: Surveillance | None = None) -> list[str]:
    """The names of the problems asked for, once all that can be checked without the store has been.

    Strata come with the data, so a stratified project needs its `surveillance` for that.
    """
    sections = project.settings.control
    if not sections:
        raise InputError(
            project.path.name,
            "it has no [control.NAME] section.",
            "Add one, such as [control.stop_growth] with levers.beta = { scale = [0.2, 1] }.",
        )
    if name is not None and name not in sections:
        raise InputError(project.path.name, f"it has no [control.{name}].", choose_from(name, sections))
    names = list(sections) if name is None else [name]
    for each in names:
        with naming_control(project, each):
            if (refit := sections[each].refit) is not None and refit not in project.settings.refit:
                raise InputError("refit", f"there is no [refit.{refit}].", choose_from(refit, project.settings.refit))
            own = project if refit is None else plan_refit(project, refit).project
            if surveillance is not None:
                sections[each].check(own.coupled(own.system_at(surveillance, surveillance.locations.index[0])))
            elif not project.settings.is_stratified:
                sections[each].check(own.coupled(own.system(1.0)))
    return names


def naming_control(project: Project, name: str) -> AbstractContextManager[None]:
    """Puts the file and the section before an error's place, unless it already names the file or the store."""
    file, store = project.path.name, str(project.output)
    return placed(lambda key: key if key.startswith((file, store)) else f"{file}, control.{name}, {key}")

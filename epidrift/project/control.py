"""`[control.NAME]`."""

from epidrift.project.section import Section


class ControlSettings(Section):
    pass

"""`[schedule]`."""

from epidrift.project.section import Section


class ScheduleSettings(Section):
    pass

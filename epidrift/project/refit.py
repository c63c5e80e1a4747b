"""`[refit.NAME]`."""

from epidrift.project.section import Section


class RefitSettings(Section):
    pass

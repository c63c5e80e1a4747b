"""Figures and the HTML report, drawn from the cubes alone."""

from epidrift.report.writing import write_report

__all__ = ["write_report"]

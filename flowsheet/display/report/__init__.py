"""A plant's report: one HTML page that holds all it needs."""

from flowsheet.display.report.page import is_report, report_page
from flowsheet.display.report.sections import first_channels

__all__ = ["first_channels", "is_report", "report_page"]

"""report.html: a self-contained account of one run."""

from sinks.report.collect import Report as Report

"""Accuracy and speed measurements. docs/figures.md gives each command and its result."""

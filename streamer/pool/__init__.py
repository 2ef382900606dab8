"""Spread the Analyzers of a ward over processes, and so over cores."""

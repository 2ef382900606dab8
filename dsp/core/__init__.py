"""Rings, filters and whole seconds: what every stage is built from."""

"""Connections to a broker, and the samples in its messages."""

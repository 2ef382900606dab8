"""Protocols, cues and phases, and what is withheld in each."""

"""Fit and validate the model that tells AF from its look-alikes."""

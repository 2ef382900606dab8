"""Samples and markers from Lab Streaming Layer."""

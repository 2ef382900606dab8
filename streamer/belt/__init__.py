"""The breathing sensor: which one is taken, and how one with its own clock meets the ECG."""

"""The respiration signal and its rate."""

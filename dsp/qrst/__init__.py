"""Take the heartbeats out of the ECG."""

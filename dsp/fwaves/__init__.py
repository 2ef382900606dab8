"""From the ECG without its heartbeats to the f-wave frequency trend."""

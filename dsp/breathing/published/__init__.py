"""The papers' ways of reading the breathing from the ECG, kept for comparison."""

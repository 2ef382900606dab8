"""Whether the patient is in atrial fibrillation."""

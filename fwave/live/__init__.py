"""What runs in real time: a bed, a ward and the demo."""

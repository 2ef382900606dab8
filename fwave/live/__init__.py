"""What runs in real time: a bed, a ward, the demo and a replay."""

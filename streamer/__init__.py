"""Live input over LSL and MQTT, the wire format, and the loop that runs a bed."""

__all__: list[str] = []

"""Play a recording in real time: to a monitor, over LSL or over MQTT."""

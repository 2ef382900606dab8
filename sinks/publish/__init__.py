"""Results for other programs: MQTT, LSL and lines of JSON."""

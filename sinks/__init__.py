"""Where results go: the dashboard, MQTT, LSL, JSON lines, files and the report."""

__all__: list[str] = []

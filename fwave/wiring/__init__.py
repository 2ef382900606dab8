"""Connect sources, beds and sinks as the options ask."""

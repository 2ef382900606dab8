"""One patient's stream, from its source through the Analyzer to its sinks."""

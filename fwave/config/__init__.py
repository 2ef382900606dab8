"""The config file, protocol files, and the plan of a run."""

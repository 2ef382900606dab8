"""From raw samples to classed heartbeats."""

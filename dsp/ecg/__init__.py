"""From raw samples to clean leads and the times of the heartbeats."""

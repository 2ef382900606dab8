"""The rate and the gaps of a live stream that has no sample counter."""

"""Many beds under one topic filter, spread over worker processes."""

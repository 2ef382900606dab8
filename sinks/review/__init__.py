"""Looking through a result folder, and correcting it."""

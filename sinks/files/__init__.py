"""The result folder and the XDF recording."""

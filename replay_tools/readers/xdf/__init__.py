"""XDF: fwave's own recordings, and those of LabRecorder and other programs."""

"""Where ECG comes from without a patient: file readers, the simulator and the players."""

__all__: list[str] = []

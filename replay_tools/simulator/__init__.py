"""A seeded 12-lead ECG simulator with known truth."""

from replay_tools.simulator.beats import TrueBeat
from replay_tools.simulator.leads import LEADS
from replay_tools.simulator.patient import Patient
from replay_tools.simulator.recording import write_recording
from replay_tools.simulator.stream import Simulation, Simulator, simulate

__all__ = ["LEADS", "Patient", "Simulation", "Simulator", "TrueBeat", "simulate", "write_recording"]

"""Simulation studies: how often does a method find known boundaries, and how often false ones?"""

from wombling_pymc.studies.halves import split
from wombling_pymc.studies.runner import run
from wombling_pymc.studies.scenarios import Scenario, Simulation, cliff, flat, trend
from wombling_pymc.studies.scores import score, summarize

__all__ = ["Scenario", "Simulation", "cliff", "flat", "run", "score", "split", "summarize", "trend"]

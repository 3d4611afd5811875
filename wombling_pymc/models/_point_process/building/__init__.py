"""The parts of the two factories that need PyMC, and their pilot fits."""

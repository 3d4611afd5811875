"""Zones of constant level, on top of a smooth field and noise: `plateau`."""

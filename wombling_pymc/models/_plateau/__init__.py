"""Zones of constant height, on top of a smooth field and noise: `plateau`."""

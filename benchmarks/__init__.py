"""Checks against published results, and measurements of speed and memory."""

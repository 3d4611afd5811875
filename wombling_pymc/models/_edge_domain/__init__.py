"""Differences smoothed along the borders: `edge_car`."""

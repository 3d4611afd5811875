"""Edges that the data may cut: `site_edge`, `se_miar` and `se_shared`."""

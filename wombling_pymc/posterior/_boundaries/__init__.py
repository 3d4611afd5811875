"""Differences across borders, the evidence that they give, and the rules that flag boundaries."""

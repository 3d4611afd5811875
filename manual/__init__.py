"""Tools that run the manual's examples and the notebooks, and build the site from them."""

from pathlib import Path

ROOT = Path(__file__).parents[1]

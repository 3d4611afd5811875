"""Areas, their borders and the graphs between them."""

from wombling_pymc.geography.areas import Areas
from wombling_pymc.geography.graph import Graph
from wombling_pymc.geography.standardization import expected_counts

__all__ = ["Areas", "Graph", "expected_counts"]

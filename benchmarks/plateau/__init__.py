"""What the plateau model finds, how well its chains agree, and what it costs."""

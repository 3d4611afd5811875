"""Large maps in parts: what that finds beside a whole fit, and what it costs."""

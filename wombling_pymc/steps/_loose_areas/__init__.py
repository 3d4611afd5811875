"""Cut an area off, or join it again, together with a new value of its effect."""

"""From where the boundaries are to what they follow, and whom they concern."""

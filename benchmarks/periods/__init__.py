"""The models in time: how well they find cliffs and changes, and what they cost."""

"""The locations of cases: `areal_point_process` and `predictive_point_process`."""

"""Related outcomes on a fixed graph: `multi_iid`, `miar`, `gmcar` and `shared`."""

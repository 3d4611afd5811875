"""One field for each outcome, on a fixed graph: `iid`, `car`, `leroux`, `proper_car` and `bym2`."""

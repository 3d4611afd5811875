"""One field for each outcome, on a fixed graph: `iid`, `car`, `leroux` and `bym2`."""

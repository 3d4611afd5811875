"""A Leroux field that follows an AR(1) in time: `space_time`."""

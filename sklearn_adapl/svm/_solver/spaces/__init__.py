"""Feature spaces and kernel values: all that the solver knows about the points."""

"""What can be proved of a point of the core. It shares no state with the solver."""

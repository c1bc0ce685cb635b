"""What can be proved of a point of an MPCC: stationarity over all multipliers, and regularity."""

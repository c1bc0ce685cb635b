"""The default method: two local methods, inside a search over branches and starts."""

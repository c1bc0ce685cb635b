"""From a `Problem` to the core, and from a point of the core back to named fields."""

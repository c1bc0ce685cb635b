"""The discrete problem as plain algebra. Nothing here knows a mesh."""

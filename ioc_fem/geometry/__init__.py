"""Meshes, and the ways between them. Nothing here knows a function space."""

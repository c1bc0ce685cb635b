"""Judged solutions on their meshes: their fields, their fit and their summary."""

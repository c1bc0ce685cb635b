"""Figures, tables and reports of results and studies. Only drawing imports Matplotlib."""

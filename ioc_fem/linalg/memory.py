"""The one budget for dense blocks whose size grows with the mesh."""

MOST_ENTRIES = 2**24  # 128 MiB of doubles


def columns_that_fit(rows: int, budgets: float = 1) -> int:
    """How many columns of this length fit into so many budgets."""
    return int(budgets * MOST_ENTRIES) // max(rows, 1)

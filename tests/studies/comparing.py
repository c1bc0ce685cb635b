import ioc_fem


def run(problem, levels, folder, **options):
    """The study, and for each run whether it was reused."""
    lines = []
    study = ioc_fem.study(
        problem, levels, out=folder, plots=False, progress=lines.append, **options
    )
    return study, ["(reused)" in line for line in lines]


def timeless(study):
    """The table without the one column that depends on the machine."""
    return [{**row, "seconds": None} for row in study.table]


def column(study, name):
    return [row[name] for row in study.table]

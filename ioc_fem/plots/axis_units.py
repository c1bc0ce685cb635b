"""The units of length and time, on a panel that has been drawn."""

import re
from typing import Any

from ioc_fem.plots import style
from ioc_fem.results.sources import Units, kind_of

_PLACE = re.compile(r"\$([xyzt]) = [^$]*\$")  # of a slice or a snapshot, in a title


def add_units(ax: Any, units: Units, timed: bool) -> None:
    """Without time, t is the second coordinate of a tilted plane."""
    for axis in (ax.xaxis, ax.yaxis):
        if found := re.fullmatch(r"\$([xyzst])\$|arc length", label := axis.label.get_text()):
            axis.label.set_text(style.headed(label, units(kind_of(found[1] if timed else "x"))))
    ax.title.set_text(
        _PLACE.sub(lambda own: own[0] + style.literal(units.after(kind_of(own[1]))), ax.get_title())
    )

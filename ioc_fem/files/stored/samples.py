"""The rows of a set of measurements, as they were read."""

from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.files.stored import reading
from ioc_fem.model.measurement_set import Sample
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.provenance import Provenance


def sample_arrays(sample: Sample) -> dict[str, Any]:
    """Of the file only the name is kept: its folder says nothing to another reader."""
    arrays = vars(sample) | {"file": Path(sample.file).name, "notes": np.array(sample.notes, str)}
    arrays["source"] = arrays.pop("file")  # which `savez` takes for its own
    arrays["provenance"] = np.array([own.stored() for own in sample.provenance], str)
    return {name: value for name, value in arrays.items() if value is not None}


def restore_sample(file: Path) -> Sample:
    with reading(file):
        arrays = read_arrays(file)
        values, sigma, rows = arrays["values"].astype(float), arrays.get("sigma"), arrays["rows"]
        sound = sigma is None or (sigma.shape == values.shape and (sigma > 0).all())
        if (
            not sound
            or arrays["points"].shape not in [(len(values), k) for k in (3, 4)]
            or rows.shape != values.shape
        ):
            raise ValueError("its arrays do not fit together")
        about = str(arrays["source"]), int(arrays["skipped"]), tuple(map(str, arrays["notes"]))
        parts = arrays["components"].reshape(rows.shape) if "components" in arrays else None
        traced = tuple(map(Provenance.restore, arrays.get("provenance", ())))
        return Sample(arrays["points"].astype(float), values, sigma, rows, *about, parts, traced)

"""Open a table of any kind. The content tells the kind, whatever the file is called."""

from pathlib import Path

from ioc_fem.errors import InputError
from ioc_fem.readers.table.comsol import grid_columns
from ioc_fem.readers.table.headings import Table
from ioc_fem.readers.table.layout import columns_of
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.text import decode, read_bytes


def read_table(path: Path, options: Options) -> Table:
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook; save the sheet as CSV")
    lines = decode(data).split("\n")
    return Table(*(grid_columns(lines) or columns_of(lines))).headed(options.columns)

"""Open a table of any kind. Its first bytes tell the kind."""

from dataclasses import replace

from ioc_fem.errors import InputError
from ioc_fem.in_memory import XARRAY, InMemory, Source
from ioc_fem.readers.formats import tecplot
from ioc_fem.readers.matrix_file import read_array
from ioc_fem.readers.table import objects, workbook
from ioc_fem.readers.table.arrays import array_table
from ioc_fem.readers.table.comsol import grid_table
from ioc_fem.readers.table.headings import Table, axis, is_bookkeeping
from ioc_fem.readers.table.layout import table_in
from ioc_fem.readers.table.netcdf import netcdf_table
from ioc_fem.readers.table.options import Options
from ioc_fem.readers.text import decode, naming, plain_name, read_bytes

NETCDF = (".nc", ".nc4", ".cdf")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".npy", *_WORKBOOKS, *NETCDF)


def is_table(path: Source) -> bool:
    """By the ending. Tecplot and Exodus share theirs with tables."""
    if isinstance(path, InMemory):
        return path.kind == XARRAY
    suffix = plain_name(path).suffix.lower()
    with naming(path):
        if suffix == ".dat":
            return not tecplot.recognises(read_bytes(path))
        return b"num_el_blk" not in read_bytes(path) if suffix in NETCDF else suffix in SUFFIXES


def read_table(path: Source, options: Options) -> tuple[Table, Options]:
    """The table, and the options that remain to be applied to it."""
    if isinstance(path, InMemory):
        table, options = objects.read(path, options)
        return table.headed(options.columns), options
    data, xyz = read_bytes(path), plain_name(path).suffix.lower() == ".xyz"
    headless = xyz or options.placeless or options.columns is not None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"this workbook is of the old kind, or encrypted; {workbook.ADVICE}")
    if data.startswith(b"PK\x03\x04"):
        lines, notes = workbook.sheet_lines(data, options.sheet)
        table = table_in(lines, headless=headless, counted="row")
        table = replace(table, notes=notes + table.notes)
    elif options.sheet is not None:
        raise InputError("this is no workbook; leave out `sheet`")
    elif data.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        table, options = netcdf_table(data, options)
    elif data.startswith(b"\x93NUMPY"):
        table, xyz = array_table(read_array(data)), True
    elif tecplot.recognises(data):
        table = table_in(tecplot.as_table(decode(data)), headless=False)
    else:
        lines = decode(data).split("\n")
        table = grid_table(lines) or table_in(lines, headless=headless)
    if options.columns is None and (xyz or len(table.columns) == 1):
        table = _by_position(table)
    return table.headed(options.columns), options


def _by_position(table: Table) -> Table:
    """Without a heading for the values, they are the last column, after the coordinates."""
    headings = [own.heading for own in table.columns]
    if not all(axis(own) or is_bookkeeping(own) for own in headings):
        return table
    if any(headings):  # the z of a map
        return table.headed([*headings[:-1], "value"]) if axis(headings[-1]) == "z" else table
    if len(headings) > 4:
        raise InputError(
            f"it has {len(headings):,} columns and no headings, where a row for each point is"
            ' expected; name them, as in columns = ["x", "y", "u", "v", "p"]'
        )
    headings = [*"xyz"[: len(headings) - 1], "value"]
    note = f"its columns are taken as {', '.join(headings)}; `columns` would name them otherwise"
    return replace(table.headed(headings), notes=(*table.notes, note))

"""Split lines of text into fields."""

import csv
import re

from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import Row

DELIMITERS = (";", "\t", ",", "|", " ")

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]?$))")  # but not a spreadsheet's #DIV/0!


def records(lines: list[str], start: int, delimiter: str) -> list[Row]:
    """The rows from line index `start` on, without empty ones and comments."""
    spaced = delimiter == " "
    texts = (f"{own.expandtabs(1).strip(' ') if spaced else own}\n" for own in lines[start:])
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            (start + reader.line_num, fields)
            for fields in reader
            if "".join(fields).strip() and not _COMMENT.match(fields[0])
        ]
    except csv.Error as error:
        raise InputError(
            f"line {start + reader.line_num}: a quotation mark is not closed"
        ) from error


def fields_of(line: str, delimiter: str) -> list[str]:
    return [field for _, row in records([line], 0, delimiter) for field in row]


def delimiter_of(line: str) -> str:
    """That of a line of numbers. Commas separate them only if nothing else does."""
    spaced = re.search(r'[\d"] +[-−+\d"]', line)
    return next((d for d in DELIMITERS if d in line and not (d == "," and spaced)), " ")

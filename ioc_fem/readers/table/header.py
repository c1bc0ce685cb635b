"""Find the header of a text table, and join its lines if it has several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ioc_fem.readers.table.headings import any_axis, bare, is_bookkeeping, is_mask, is_time, unit
from ioc_fem.readers.table.numbers import is_gap, is_number
from ioc_fem.readers.table.records import DELIMITERS, delimiter_of, fields_of

HEADER_LINES = 200  # how far down the header may be

_LONGEST_HEADER = 2**17 - 1  # the csv module's limit on a field


@dataclass(frozen=True)
class Header:
    end: int  # the index of the line below it
    delimiter: str
    headings: list[str]


def find_header(lines: list[str]) -> Header | None:
    """The last line above the numbers that names a coordinate."""
    found, most = None, 1
    for at, line in enumerate(lines[:HEADER_LINES]):
        if found and sum(map(is_number, fields_of(line[:10_000], found.delimiter))) > 1:
            break
        for delimiter in reversed(DELIMITERS):  # of equally good ones, the first is to win
            headings = _headings(line, delimiter)
            if len(headings) > 1 and (axes := sum(map(bool, map(any_axis, headings)))) >= most:
                found, most = Header(at + 1, delimiter, headings), axes
    return found


def any_header(lines: list[str]) -> Header | None:
    """The line above the numbers, or no headings if it does not fit them."""
    last = next((own for own in reversed(lines) if re.match(r"[^#%]*\d", own)), "")
    delimiter = delimiter_of(last)
    count = min(sum(map(is_number, fields_of(last, delimiter))), 2)
    width, above = len(fields_of(last, delimiter)), ""
    for at, line in enumerate(lines[:HEADER_LINES]):
        fields = fields_of(line, delimiter)
        if len(fields) == width and sum(map(is_number, fields)) >= max(count, 1):
            headings = _headings(above, delimiter)
            return Header(at, delimiter, headings if len(headings) == width else [""] * width)
        named = _headings(line, delimiter)
        if len(named) == width and any(is_time(own) and bare(own) != "T" for own in named):
            return Header(at + 1, delimiter, named)  # a line of units may follow
        above = line if line.strip(f" {delimiter}") else above
    return None


def is_second_line(fields: list[str], headings: list[str]) -> bool:
    """Whether a row belongs to the header, as `m,m,K` and `[m],[m],1` do."""
    ones = [k for k, field in enumerate(fields) if field.strip() == "1"]
    words = [field for k, field in enumerate(fields) if field.strip() and k not in ones]
    axes = [k for k, heading in enumerate(headings) if any_axis(heading)]
    return bool(words) and all(map(_is_unit, words)) and not set(ones) & set(axes or ones)


def joined(headings: list[str], below: list[str]) -> list[str]:
    """With a second line. It holds units, or the names within groups such as `velocity`."""
    below = [own.strip() for own in below] + [""] * (len(headings) - len(below))
    headings = headings + [""] * (len(below) - len(headings))
    pairs = list(zip(headings, below, strict=True))
    grouped = any(own and (not head or headings.count(head) > 1) for head, own in pairs[1:])
    result, group = [], ""
    for heading, own in pairs:
        group = heading or group
        with_unit = f"{heading} {own}" if own[:1] in "[(" else f"{heading} [{own}]"
        if not own or unit(heading) or "@" in heading or is_mask(heading):
            result.append(heading)
        elif any_axis(heading):
            result.append(with_unit if any_axis(with_unit) else heading)
        elif heading and is_bookkeeping(heading):
            result.append(heading)
        elif grouped and own[:1] not in "[(":
            result.append(own if any_axis(group) else f"{group} {own}".strip())
        else:
            result.append(with_unit if heading else "")
    return result


def completed(header: Header, lines: list[str], first: Sequence[str]) -> list[str]:
    """Numbers without a heading take it from the lines above, as pandas writes groups."""
    above = [_headings(own, header.delimiter) for own in lines[: header.end - 1][-2:]]
    headings = header.headings + [""] * (len(first) - len(header.headings))
    for k, text in enumerate(first):
        if k and not headings[k] and is_number(text):
            headings[k] = " ".join(own[k] for own in above if len(own) == len(first)).strip()
    return headings


def _headings(line: str, delimiter: str) -> list[str]:
    # NumPy and COMSOL write the header as a comment, and a spreadsheet may then quote it.
    line = re.sub(r'(?i)^"[#%] *(?=[xyz]\b)', '"', line.lstrip("#% ")[:_LONGEST_HEADER])
    headings: list[str] = []
    for field in map(str.strip, fields_of(line, delimiter)):
        if headings and _continues(headings[-1], field, delimiter):
            headings[-1] += f"{delimiter.strip()} {field}"
        else:
            headings.append(field)
    return headings


def _continues(heading: str, field: str, delimiter: str) -> bool:
    """Whether the delimiter has cut through a heading such as `u (W/(m K)) @ t=1 s, k=2`."""
    if "@" in heading and re.fullmatch(r"[\w.]+=[^@]*", field):
        return True
    return delimiter == " " and bool(
        field.startswith(("(", "[", "@"))
        or heading.count("(") + heading.count("[") > heading.count(")") + heading.count("]")
        or heading.endswith("@")
        or (re.search(r"@.*=\S+$", heading) and re.fullmatch(r"(?:[mμun]?s|min|h)[,;]?", field))
    )


def _is_unit(field: str) -> bool:
    text = field.strip()
    return text == "-" or (bool(re.match(r"[^\W\d]|[\[(°%‰]|1 ?/|10\^", text)) and not is_gap(text))

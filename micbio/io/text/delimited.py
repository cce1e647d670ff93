"""Find the table in a text file: its delimiter, its header, and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise

import pandas as pd

from micbio.errors import InputError, counted
from micbio.io.text.cells import MISSING, is_numeric

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NOT_CELLS = re.compile(r'##|"?sep=."?\W*$|"?\*"?([,;\t])"?\*"?\1')
"""Comments, Excel's hint at the delimiter, and DArT's rows of plates and wells."""
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 2**18


@dataclass(frozen=True)
class Delimited:
    label: str
    delimiter: str
    header: list[str]  # as wide as the rows
    lines: list[str]  # below the header
    first_line: int  # the number of the first of them in the file

    def rows(self, count: int) -> list[list[str]]:
        """The first rows that hold anything."""
        rows = ([cell.strip() for cell in row] for row in _split(self.lines, self.delimiter))
        return list(islice(filter(any, rows), count))

    def without_header(self, names: list[str]) -> Delimited:
        """With the first row taken as values after all."""
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator="").writerow(self.header)
        return Delimited(
            self.label, self.delimiter, names, [text.getvalue(), *self.lines], self.first_line - 1
        )

    def cells(
        self, as_text: Sequence[int] = (), skip: int = 0, missing: Collection[str] = MISSING
    ) -> pd.DataFrame:
        """The rows, as numbers where they are numbers. A short or long row is an error."""
        lines = self._checked_lines()[skip:]
        if not lines:
            raise InputError(f"{self.label} has a header but no rows.")
        try:
            frame = pd.read_csv(
                io.BytesIO("\n".join(lines).encode()),
                sep=self.delimiter,
                header=None,
                names=range(len(self.header)),
                usecols=range(len(self.header)),
                # Marked, or pandas 3 would take the ID `NA` for a missing value.
                converters=dict.fromkeys(as_text, lambda cell: f"'{cell.strip()}"),
                keep_default_na=False,
                na_values=list(missing),
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError as error:
            raise InputError(f"{self.label} cannot be read as a table: {error}") from error
        for column in as_text:
            frame[column] = frame[column].str[1:].astype(object)
        labels = self._numbers_as_labels(frame, lines)
        return self.cells([*as_text, *labels], skip, missing) if labels else frame

    def _numbers_as_labels(self, frame: pd.DataFrame, lines: list[str]) -> list[int]:
        """Columns of a few numbers that only their spelling tells apart, as 2020.1 and 2020.10."""
        few = [
            at
            for at, dtype in enumerate(frame.dtypes if frame.shape[1] < _SAMPLE_LINES else ())
            if dtype.kind == "f"
            and frame[at].nunique() < min(len(frame) / 10, 100)
            and (frame[at] % 1 > 0).any()
        ]
        rows = list(_split(lines, self.delimiter)) if few else []
        spelled = {at: {row[at].strip() for row in rows} for at in few}
        return [
            at
            for at, words in spelled.items()
            if any("." in one and one + "0" in words for one in words)
        ]

    def _checked_lines(self) -> list[str]:
        width, kept, pending = len(self.header), [], ""
        blank = self.delimiter + ' \t"'
        for number, line in enumerate(self.lines, self.first_line):
            line = pending + line
            cells = (
                next(_split([line], self.delimiter))
                if '"' in line or self.delimiter == " "
                else None
            )
            if cells and line.count('"') % 2 and '"' not in "".join(cells):
                pending = line + " "  # a quoted cell runs on into the next line
                continue
            pending = ""
            if not line.strip(blank):
                continue
            found = line.count(self.delimiter) + 1 if cells is None else len(cells)
            if found != width and (
                found < width or "".join(next(_split([line], self.delimiter))[width:]).strip()
            ):
                hint = " The file may be truncated." if found < width else ""
                raise InputError(
                    f"{self.label}, line {number} (starting {line[:20]!r}): "
                    f"{counted(found, 'field')}, but the table has {width}.{hint}"
                )
            kept.append(line)
        if pending:
            raise InputError(
                f"{self.label}: the quote in the row starting {pending[:20]!r} is never closed."
            )
        return kept


def find_table(text: str, label: str, delimiter: str | None = None) -> Delimited:
    lines = text.split("\n")
    filled = [number for number, line in enumerate(lines) if _holds_cells(line)]
    if not filled:
        raise InputError(f"{label} is empty.")
    # Notes above the table may be of any length and shape, so its end tells its form.
    plain = [number for number in filled[-_SAMPLE_LINES:] if not lines[number].startswith("#")]
    last = list(_sample(lines, (plain or filled)[::-1]).values())[::-1]
    try:
        delimiter = delimiter or max(_DELIMITERS, key=partial(_support, last))
        sample = _sample(lines, _below_notes(lines, filled, delimiter, last))
        rows = {number: next(_split([line], delimiter)) for number, line in sample.items()}
    except csv.Error as error:
        raise InputError(f"{label} cannot be read as a table: {error}.") from error
    number = _header_line(rows)
    header = [cell.strip() for cell in rows[number]]
    below = [row for other, row in rows.items() if other > number]
    width = _usual_width(below) if below else len(header)
    if width < 2 and not all(is_numeric(row[0]) for row in below or [["text"]]):
        raise InputError(
            f"{label} has a single column. A table needs a column of IDs and one of values."
        )
    if len(header) == width - 1 and any(row[-1].strip() for row in below):
        header.insert(0, "")  # R's write.table leaves the IDs without a header
    while len(header) > width and not header[-1]:
        header.pop()
    return Delimited(label, delimiter, header, lines[number + 1 :], number + 2)


def _split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    stripped = (line.strip(" ") for line in lines) if delimiter == " " else lines
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)


def _holds_cells(line: str) -> bool:
    return bool(line.lstrip(' \t;,"')) and not _NOT_CELLS.match(line)


def _below_notes(lines: list[str], filled: list[int], delimiter: str, last: list[str]) -> list[int]:
    """From the first line that could be the header: wide enough, and not amid comments."""
    width = _usual_width(list(_split(last, delimiter)))
    for at, (number, following) in enumerate(pairwise(filled)):
        cells = next(_split([lines[number]], delimiter))
        comment = lines[number].startswith("#") and lines[following].startswith("#")
        if len(cells) >= width - 1 and not comment:
            return filled[at:]
    return filled


def _sample(lines: list[str], numbers: list[int]) -> dict[int, str]:
    """The first few of these lines, by their index."""
    sample: dict[int, str] = {}
    size = 0
    for number in numbers[:_SAMPLE_LINES]:
        sample[number] = lines[number]
        size += len(lines[number])
        if size > _SAMPLE_CHARACTERS and len(sample) > 5:
            break
    return sample


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    return max(Counter(map(len, rows)).items(), key=lambda item: (item[1], item[0]))[0]


def _support(lines: list[str], delimiter: str) -> float:
    """How many lines a delimiter splits into rows of one width."""
    if delimiter not in lines[-1] and delimiter not in lines[len(lines) // 2]:
        return 0
    rows = list(_split(lines, delimiter))
    width = _usual_width(rows)
    if width < 2 or (
        delimiter == " " and any("\t" in cell or cell.endswith((",", ";")) for cell in rows[-1])
    ):
        return 0
    # Spaces and bars also occur in names and genotypes, so they count for a little less.
    return sum(len(row) >= max(width - 1, 2) for row in rows) - 0.5 * (delimiter in " |")


def _header_line(rows: dict[int, list[str]]) -> int:
    """The first line that is about as wide as the table and is not a title."""
    numbers = list(rows)
    filled = [[cell for cell in row if cell.strip()] for row in rows.values()]
    width = _usual_width(list(rows.values()))
    used = len(
        {
            at
            for row in rows.values()
            if len(row) == width
            for at, cell in enumerate(row)
            if cell.strip()
        }
    )
    for at, cells in enumerate(filled[:-1]):
        if width == 1:
            break
        if 2 * len(cells) < used or len(rows[numbers[at]]) < width - 1:
            continue
        below = filled[at + 1 : at + 3]
        words_then_numbers = (
            len(below) == 2
            and len(below[0]) >= max(used - 1, 2)
            and not any(map(is_numeric, below[0][1:]))
            and all(map(is_numeric, below[1][1:]))
            and len(below[1]) > 1
        )
        # A short note above a full row of names; units under the names leave the ID blank.
        fuller = words_then_numbers and len(below[0]) >= len(cells)
        if not (fuller and (len(cells) != used or cells[0].startswith("#"))) and not _is_note(
            cells, below, used
        ):
            return numbers[at]
    return numbers[0]


def _is_note(cells: list[str], below: list[list[str]], used: int) -> bool:
    """A line such as `Date:, 3 May`, with fewer cells than a later line of words alone."""
    full = [row for row in below if len(row) == used and not any(map(is_numeric, row[1:]))]
    return (len(cells) < used - 1 and bool(full)) or (cells[0].endswith(":") and len(cells) <= 2)

"""The cells of a sheet, whatever its format."""

import csv
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from formulations.errors import InputError
from formulations.instance import text
from formulations.sheets import documents, pasted, typeset, workbooks
from formulations.sheets.columns import Headings
from formulations.sheets.grid import HEADER_WITHIN, MOST_BYTES, MOST_COLUMNS, Cells, Score, collect, too_many_rows

_LONGEST_LINE = 1 << 20


def of_frame(frame: Any, most_rows: int) -> Cells:
    """A DataFrame, with its index if that has a name."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    lines = [list(map(str, frame.columns)), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
    return Cells(collect(enumerate(lines, 1), most_rows))


def read(path: Path, worksheet: str | None, encoding: str | None, headings: Headings, most_rows: int) -> Cells:
    raw, score = text.read_bytes(path, MOST_BYTES), headings.score
    if raw.startswith(b"PK\x03\x04"):
        try:
            archive = workbooks.archive_of(raw)
            if "word/document.xml" in archive.namelist():
                return _chosen(documents.word_tables(raw), worksheet, score, most_rows)
            return workbooks.read(raw, archive, worksheet, score, most_rows)
        except InputError:
            raise
        except Exception as error:  # A damaged workbook fails in the zip, the XML or the schema.
            raise InputError(
                f"is not a readable Excel workbook or Word file ({type(error).__name__}); save it as .xlsx or .csv"
            ) from None
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or a password-protected Excel file; save it as .xlsx or .csv")
    if raw.startswith(b"%PDF"):
        raise InputError("is a PDF; copy the table from it, and paste that into a text file")
    found = encoding or text.detect_encoding(raw)
    content = text.decode(raw, found or text.legacy_encoding(raw))
    if documents.is_latex(content, path.suffix.lower()):
        grid = _chosen(documents.latex_tables(content), worksheet, score, most_rows)
    elif documents.is_markdown(content) and (tables := documents.markdown_tables(content)):
        # Bars have always parted a sheet's cells too.
        grid = replace(_chosen(tables, worksheet, score, most_rows), separator="|", is_printed=False)
    elif worksheet is not None:
        raise InputError("is a text file, which has no worksheets; leave out --sheet")
    else:
        grid = _separated(content, headings, most_rows)
    return replace(grid, is_legacy_encoding=found is None)


def _best_score(lines: Iterable[Sequence[Any]], score: Score) -> tuple[int, ...]:
    """Of any of the first lines as the header, or of the first column, since the table may lie on its side."""
    head = list(itertools.islice(lines, HEADER_WITHIN))
    side = [cells[0] for cells in head if len(cells) > 1 and any(map(typeset.is_figure, cells[1:3]))]
    return max([*map(score, head), score(side)[:1]])


def _chosen(tables: list[documents.Table], wanted: str | None, score: Score, most_rows: int) -> Cells:
    """One of a document's tables: the wanted one, or the first with the most headings that can be placed."""
    if not tables:
        raise InputError("holds no table")
    if wanted is not None and not (wanted.isdecimal() and 1 <= int(wanted) <= len(tables)):
        raise InputError(f'has no table "{wanted[:80]}"; give --sheet a number from 1 to {len(tables)}')
    scores = [_best_score((cells for _, cells in table), score)[0] for table in tables]
    place = scores.index(max(scores)) if wanted is None else int(wanted) - 1
    note = f"The file has {len(tables)} tables, and only table {place + 1} is read; --sheet picks another."
    return Cells(collect(tables[place], most_rows), notes=[note] if len(tables) > 1 else [], is_printed=True)


def _separated(content: str, headings: Headings, most_rows: int) -> Cells:
    try:
        heads = {mark: list(itertools.islice(_split(content, mark), HEADER_WITHIN)) for mark in ",;\t|"}
        scores = {mark: _best_score(lines, headings.score) for mark, lines in heads.items()}
        separator = max(scores, key=scores.__getitem__)
        # A comma in a caption or a heading may seem to part cells.
        is_doubtful = scores[separator][0] <= 2 and content.count("\n") < pasted.MOST_LINES
        if is_doubtful and not any(
            len(cells) > 1 and headings.score(cells)[0] and " " not in cells[0] for cells in heads[separator]
        ):
            spaced = pasted.table_in(content, headings.kind_of)
            if max((headings.score(cells)[0] for _, cells in spaced), default=0) > scores[separator][0]:
                note = "Spaces part the cells. A shorter row is taken to leave out the inputs that head its block."
                return Cells(collect(spaced, most_rows), separator=" ", notes=[note], is_printed=True)
        if content.count("\n") > most_rows + HEADER_WITHIN:
            # Counted first, so that the rows are never held.
            filled = filter(any, _split(content, separator))
            if next(itertools.islice(filled, most_rows + HEADER_WITHIN, None), None):
                raise too_many_rows(most_rows)
        # Strict reading catches an unclosed quotation mark, but would also refuse a space after a closed one.
        lines = collect(enumerate(_split(content, separator, content.count('"') % 2 == 1), 1), most_rows)
    except csv.Error as error:
        raise InputError(f"is not valid CSV ({error}); check its quotation marks") from None
    return Cells(lines, separator=separator)


def _split(content: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    def lines() -> Iterator[str]:
        start = 0
        while start < len(content):
            end = content.find("\n", start) + 1 or len(content)
            if end - start > _LONGEST_LINE:
                raise InputError(
                    f"has a line beyond the limit of {MOST_COLUMNS:,} columns or {_LONGEST_LINE:,} characters"
                )
            yield content[start:end]
            start = end

    return csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)

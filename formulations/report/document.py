"""`write_report`."""

import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from formulations import files
from formulations.api.loading import load
from formulations.backends import catalog
from formulations.deadline import OutOfTime
from formulations.errors import InputError, NoOptimumError, UnsupportedError
from formulations.instance import structure
from formulations.instance.reading import Source
from formulations.instance.schema import GAMES, Composite
from formulations.members.representative import Planned
from formulations.progress import progress_bar
from formulations.report import plans
from formulations.report.paper import assumptions
from formulations.report.paper.findings import ExampleSections
from formulations.report.paper.model_sections import ModelSections
from formulations.search.ipopt import Settings
from formulations.single.building import Extend
from formulations.single.finishing import Solved
from formulations.single.solving import checked_limits, search_limit, solve_fully
from formulations.studies.grids import STEPS, sensitivity
from formulations.studies.profiles import Subject
from formulations.tables.layout import lay_out
from formulations.theory.cases import DerivedCase
from formulations.theory.deriving import Deriver
from formulations.theory.pages import Pages
from formulations.tolerances import DEFAULT_GAP
from formulations.typesetting import as_html, as_latex, as_word
from formulations.typesetting.blocks import Block, CaptionedTable, Heading, Paragraph, Picture, Reference
from formulations.typesetting.notation import ReportNotation


def write_report(
    source: Source,
    path: str | os.PathLike[str],
    *,
    extend: Extend | None = None,
    prove: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    parameters: Iterable[str] | None = None,
    steps: Iterable[float | str] = STEPS,
    workers: int | None = None,
    progress: bool = False,
) -> list[Path]:
    """Write up a model and its optimum as a paper's middle sections, and return the files that were written.

    path: an .html or a .docx file, which holds everything, or a .tex file, whose figures go beside it.
    extend, prove, gap, time_limit: as for `solve`.
    parameters, steps, workers, progress: as for `sensitivity`.

    >>> [file.name for file in write_report("laws/weibull", "paper.tex", parameters=["alpha"])]
    ['paper.tex', 'paper-stock.pdf', 'paper-profit.pdf', 'paper-tornado.pdf']
    """
    target = Path(path)
    if target.suffix.lower() not in (".tex", ".html", ".htm", ".docx"):
        raise InputError(f"{target}: the ending must be .tex, .html or .docx")
    if target.suffix.lower() == ".docx":
        as_word.pandoc()
    files.check_writable(target)
    instance, (gap, time_limit) = load(source), checked_limits(gap, time_limit)
    if isinstance(instance, Composite):
        if extend:
            raise UnsupportedError(f"a report of a model with {instance.kind} takes no extension")
        planned = Planned.of(instance, "report", (gap, time_limit) if prove else None)
        changes = sensitivity(instance, parameters, steps, workers=workers, progress=progress) if parameters else None
        return _write_with_members(target, instance, planned, changes)
    choice = catalog.choose(None, None, Settings(time_limit=search_limit(time_limit, prove)))
    with progress_bar("Writing the report", 4, progress) as advance:
        try:
            solved = solve_fully(instance, choice, extend, (gap, time_limit) if prove else None)
        except OutOfTime:
            raise NoOptimumError("There is no optimum to report. The search was cut short by the time limit.") from None
        subject, sections = Subject.solved(solved, extend, "report", workers), ModelSections(solved[0])
        middle, cases = _theory(solved, sections)
        findings, notation = ExampleSections(subject, sections, cases), sections.notation
        advance(1)
        table = sensitivity(instance, parameters, steps, extend=extend, workers=workers)
        advance(1)
        figures = findings.figures(table, parameters is not None)
        tornado = figures.pop("tornado", [])
        advance(1)
        blocks = assumptions.section(instance, solved[0].metadata.statement.of_one_cycle, structure.split(instance)[1])
        blocks += [Heading("The model"), *sections.blocks, *middle]
        blocks += [
            *findings.optimum(),
            *(block for figure_blocks in figures.values() for block in figure_blocks),
            *findings.evidence(),
        ]
        blocks += [*findings.sensitivity(table), *tornado]
        advance(1)
    kind = "A vendor-buyer" if instance.vendor else "An"
    noun = "game" if instance.decision in GAMES else "model"
    usual = f"{kind} inventory {noun} with trade credit" if instance.has_cycle else f"A {noun} for one period"
    title = instance.title or usual
    return _write(target, title, [*findings.notation(blocks), *blocks], notation)


def _write_with_members(
    target: Path, instance: Composite, planned: Planned, changes: pd.DataFrame | None
) -> list[Path]:
    member = planned.member(planned.typical)
    solved = solve_fully(member)
    sections = ModelSections(solved[0])
    middle, cases = _theory(solved, sections, with_algorithm=False)
    blocks = [*plans.what_is_shared(instance, planned), Heading("The model"), *sections.blocks, *middle]
    blocks += plans.plan(instance, planned)
    if changes is not None:
        kept = changes.drop(columns=["status", "case", "message"]).dropna(axis=1, how="all")
        blocks += [
            Heading("Sensitivity"),
            Paragraph(Reference("changes"), " has the results."),
            CaptionedTable("The results as each parameter changes.", lay_out(kept), "changes"),
        ]
    notation = ExampleSections(Subject.solved(solved, None, "report"), sections, cases).notation(blocks)
    kinds = {"for_each": "several members", "horizon": "a finite horizon", "random": "random quantities"}
    usual = kinds.get(instance.kind, instance.kind)
    return _write(target, instance.title or f"An inventory model with {usual}", [*notation, *blocks], sections.notation)


def _theory(
    solved: Solved, sections: ModelSections, with_algorithm: bool = True
) -> tuple[list[Block], list[DerivedCase]]:
    """The sections that are derived, and their cases."""
    if sections.is_edited:
        return [Paragraph("Part of this model is Python code, so no closed forms are derived.")], []
    try:
        deriver = Deriver(solved, sections.notation)
        pages = Pages(deriver, sections.stated)
        return [*pages.cases(), *pages.theory(), *(pages.algorithm() if with_algorithm else ())], [
            *deriver.cases,
            *deriver.ruled_out,
        ]
    except UnsupportedError as error:
        return [Paragraph(f"There are no closed forms: {error}.")], []


def _write(target: Path, title: str, blocks: list[Block], notation: ReportNotation) -> list[Path]:
    if target.suffix.lower() == ".docx":
        with files.atomic(target) as scratch, tempfile.TemporaryDirectory() as folder:
            scratch.write_bytes(as_word.document(title, blocks, notation, Path(folder)))
        return [target]
    if target.suffix.lower() != ".tex":
        files.write_text(target, as_html.document(title, blocks, notation))
        return [target]
    # LaTeX must be able to name the files, whatever the report is called.
    stem = re.sub(r"[^A-Za-z0-9]+", "-", target.stem).strip("-") or "figure"
    pictures = {f"{stem}-{block.key}.pdf": block for block in blocks if isinstance(block, Picture)}
    text = as_latex.document(title, blocks, notation, {picture.key: file for file, picture in pictures.items()})
    with files.atomic(target) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
        for file, picture in pictures.items():
            scratch.with_name(file).write_bytes(picture.figure.as_bytes("pdf"))
    return [target, *map(target.with_name, pictures)]

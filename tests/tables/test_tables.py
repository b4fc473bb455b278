"""Tables for a paper, a workbook and the screen."""

import openpyxl
import pandas as pd
import pytest
from helpers import overflow, run

import formulations

LABELS = ["θ = 0.1 Ω", "Сталь 钢 Café", r"\input{x} 5% & _ $ # ~ ^ [a]", "w" * 90]
STUDIES = {
    "sweep": lambda **how: formulations.sweep(
        "ho_2008", {"terms.options.0.discount": ["1%", "2%"], "vendor.utilisation": [0.1, 1, 2]}, **how
    ),
    "sensitivity": lambda **how: formulations.sensitivity("formulas/carbon_cap", **how),
    "batch": lambda **how: formulations.batch("ho_2008", pd.DataFrame({"α name": LABELS, "demand.base": 1e5}), **how),
}  # fmt: skip


@pytest.mark.parametrize("study", STUDIES)
def test_a_latex_table_fits_a_plain_article(tmp_path, study):
    STUDIES[study](output=tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    assert overflow(tmp_path / "paper.tex") <= 1


@pytest.mark.slow
def test_latex_has_symbols_and_units_and_the_chosen_columns():
    table = run(
        "sweep", "ho_2008", "--vary", "buyer.order_cost=300,400", "--columns", "T,joint_profit", "--format", "latex"
    ).stdout
    rows = [line.removesuffix(r" \tabularnewline") for line in table.splitlines() if "&" in line]
    assert rows[:3] == [r"$T$ & $\Pi $", "(years) & (/year)", "0.1880 & 109,063"]


def test_a_workbook_has_widths_formats_and_a_frozen_header(tmp_path):
    table = STUDIES["sweep"](output=tmp_path / "table.xlsx")
    page = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    profit = page.cell(2, 1 + list(table.columns).index("joint_profit"))
    assert (page.freeze_panes, profit.number_format, profit.value) == (
        "A2",
        "#,##0.00",
        pytest.approx(table["joint_profit"][0], rel=1e-14),
    )
    assert page.column_dimensions["A"].width > len("terms.options.0.discount")


@pytest.mark.slow
def test_the_screen_labels_units():
    header, units = run("sweep", "ho_2008", "--vary", "buyer.order_cost=300,400").stdout.splitlines()[:2]
    assert header.index("cycle_time") + len("cycle_time") == units.index("(years)") + len("(years)")

"""What a person types in a sheet is read as they meant it."""

import os
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from helpers import FAULTS

import formulations

BASE, DECAY = "formulas/preservation", "item.deterioration"


@pytest.mark.parametrize(("cells", "read"), [("0.5\n0.8", [0.005, 0.008]), ("0.5\n8", [0.005, 0.08])])
def test_a_number_under_a_percent_sign_is_a_percentage_however_small(tmp_path, cells, read):
    (tmp_path / "items.csv").write_text(f"{DECAY} (%)\n{cells}\n")
    assert formulations.batch(BASE, tmp_path / "items.csv")[DECAY].tolist() == pytest.approx(read)


def test_a_row_of_units_says_so_too():
    assert formulations.batch(BASE, FAULTS / "percent.csv")[DECAY].tolist() == pytest.approx([0.005, 0.008])


def test_in_a_workbook_the_number_format_decides(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([f"{DECAY} (%)"])
    for row, number_format in enumerate(("0%", "0.0", '0.0"%"'), 2):
        book.active.cell(row, 1, 0.5).number_format = number_format
    book.save(tmp_path / "items.xlsx")
    assert formulations.batch(BASE, tmp_path / "items.xlsx")[DECAY].tolist() == pytest.approx([0.5, 0.005, 0.005])


def test_a_parameters_bare_name_is_a_heading():
    profits = formulations.batch(BASE, FAULTS / "parameter_column.csv")["joint_profit"]
    assert profits.tolist() == pytest.approx([18_187.45, 17_667.59], abs=0.006)


def test_a_heading_may_be_a_key_with_its_unit_but_not_a_rate_in_another_one():
    table = formulations.batch(BASE, pd.DataFrame({"buyer.customer_credit (days)": [73]}))
    assert table["buyer.customer_credit"][0] == pytest.approx(0.2)
    with pytest.raises(formulations.InputError, match="per day"):
        formulations.batch(BASE, pd.DataFrame({"demand.base (per day)": [5]}))


def test_a_frames_named_index_and_its_decimals_are_read():
    frame = pd.DataFrame({"Item": ["A"], "demand.base": [Decimal("2000")], "theta0": [0.1]}).set_index(
        ["Item", "theta0"]
    )
    row = formulations.batch(BASE, frame).iloc[0]
    assert (row["Item"], round(row["joint_profit"], 2)) == ("A", 18_187.45)


def test_steps_that_look_like_percentages_are_warned_of():
    with pytest.warns(UserWarning, match="-10%,10%"):
        formulations.sensitivity("ho_2008", ["buyer.order_cost"], ["-10", "10"])


def test_writing_to_a_symbolic_link_keeps_the_link(tmp_path):
    os.symlink(tmp_path / "real.csv", tmp_path / "link.csv")
    formulations.sweep("ho_2008", {"buyer.order_cost": [100]}, output=tmp_path / "link.csv")
    assert ((tmp_path / "link.csv").is_symlink(), "optimal" in (tmp_path / "real.csv").read_text()) == (True, True)


def test_an_instance_in_windows_1252_opens(tmp_path):
    text = 'title = "Café"\ndemand.base = 9\nbuyer = { price = 3, order_cost = 1 }\nterms.unit_price = 1\n'
    (tmp_path / "cafe.toml").write_bytes(text.encode("cp1252"))
    assert formulations.load(tmp_path / "cafe.toml").title == "Café"

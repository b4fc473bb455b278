"""Sheets with totals, notes, hidden worksheets and columns of their own. What is guessed must be said."""

import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from helpers import PROGRAM, ROOT, run

import formulations

KEPT = ROOT / "tests" / "sheets_as_kept"
HO = 109_062.7775


def batch(sheet, **how):
    return formulations.batch("ho_2008", KEPT / sheet, workers=1, **how)


@pytest.fixture
def text(tmp_path):
    def read(content, **how):
        (tmp_path / "items.csv").write_text(content, encoding="utf-8")
        return batch(tmp_path / "items.csv", **how)

    return read


@pytest.mark.slow
def test_the_visible_worksheet_is_read_and_named():
    book = openpyxl.load_workbook(KEPT / "hidden.xlsx")
    visible, hidden = (
        next(page for page in book if (page.sheet_state == "visible") == shown) for shown in (True, False)
    )
    for page, flags in ((visible, []), (hidden, ["--sheet", hidden.title])):
        done = run("batch", "ho_2008", KEPT / "hidden.xlsx", "--json", *flags)
        assert f'worksheet "{page.title}"' in done.stderr
        header, first = list(page.values)[:2]
        assert json.loads(done.stdout)[0]["demand.base"] == first[header.index("demand.base")]


def test_each_merged_row_gets_the_merged_value():
    page = openpyxl.load_workbook(KEPT / "merged.xlsx").active
    (merged,) = page.merged_cells.ranges
    column = batch("merged.xlsx")[page.cell(1, merged.min_col).value]
    assert list(column[merged.min_row - 2 : merged.max_row - 1]) == [merged.start_cell.value] * 2


@pytest.mark.parametrize(
    ("sheet", "items", "reason"), [("totals.csv", ["A", "B"], "a total"), ("notes.csv", ["A"], "a footnote")]
)
def test_totals_and_footnotes_are_left_out_with_a_note(sheet, items, reason):
    table = batch(sheet)
    assert (list(table["item"]), [row["reason"] for row in table.attrs["read"]["left_out"]]) == (items, [reason])


@pytest.mark.parametrize(
    ("rows", "items"),
    [
        (",units/year,$\nA,1000,30\nB,,\n", ["A", "B"]),
        ("A,1000,30\nB,2000,20\nSubtotal north,3000,50\nC,500,10\nGRAND TOTAL:,3500,60\n", ["A", "B", "C"]),
        ("A,1000,30\nB,2000,20\n,3000,50\n", ["A", "B"]),
        ("Total Care shampoo,1000,30\nSum 41 poster,2000,20\nNotebook A5,,\n",
         ["Total Care shampoo", "Sum 41 poster", "Notebook A5"]),
        ("A,1000,30\n\n* prices exclude value added tax\nPrepared by purchasing\n", ["A"]),
        ("----,---,---\nA,1000,30\n======\nB,5000,30\n```\n", ["A", "B"]),
        ("A,1000,30\nitem,demand.base,buyer.order_cost\nB,5000,30\n", ["A", "B"]),
    ],
)  # fmt: skip
def test_items_are_told_from_other_rows(text, rows, items):
    table = text("item,demand.base,buyer.order_cost\n" + rows)
    assert (list(table["item"]), set(table["status"])) == (items, {"optimal"})


def test_one_stray_comma_does_not_turn_thousands_into_decimals():
    table = batch("onecomma.csv")
    assert (table["status"][0], "--decimal" in table["message"][0]) == ("invalid", True)
    assert list(batch("onecomma.csv", decimal=".")[["demand.base", "terms.unit_price"]].sum()) == [259_000, 9.5]


@pytest.mark.slow
def test_a_run_says_what_it_read_and_how_it_ended():
    lines = run("batch", "ho_2008", KEPT / "ignored.csv").stderr.splitlines()
    assert ("header in row 1" in lines[0], "Decimal mark" in lines[0], lines[1]) == (True, True, "Used: demand.base")
    assert all(name in lines[2] for name in ("no effect", "Annual demand", "MOQ"))
    assert lines[-1].startswith("Rows: 1 optimal")


@pytest.mark.parametrize(
    ("sheet", "carried"),
    [("carry.csv", ["Price", "Terms", "Demand", "Model", "Format"]), ("dupcarry.csv", ["note", "note (2)"])],
)
def test_a_column_of_ones_own_is_carried(sheet, carried):
    table = batch(sheet)
    assert table["joint_profit"][0] == pytest.approx(HO)
    assert set(carried) <= set(table.columns)


@pytest.mark.slow
def test_friendly_headings_need_a_map_which_one_message_gives():
    mapping = {"Annual demand": "demand.base", "Order cost": "buyer.order_cost", "Unit price": "terms.unit_price"}
    refusal = run("batch", "ho_2008", KEPT / "friendly.csv")
    assert refusal.returncode == 2
    assert all(f'--map "{heading}={key}"' in refusal.stderr for heading, key in mapping.items())
    done = run(
        "batch", "ho_2008", KEPT / "friendly.csv", "--json", *(f"--map={name}={key}" for name, key in mapping.items())
    )
    cold = formulations.solve(formulations.load("ho_2008", dict(zip(mapping.values(), (100_000, 100, 5), strict=True))))
    assert json.loads(done.stdout)[0]["joint_profit"] == pytest.approx(cold.profit.joint)


def test_every_problem_with_columns_comes_in_one_message(text):
    with pytest.raises(formulations.InputError, match=r"(?s)demand\.bse.*buyer\.ordr_cost.*Volume"):
        text("demand.bse,buyer.ordr_cost\n1,2\n", mapping={"Volume": "demand.base"})


def test_amounts_with_a_currency():
    table = batch("money.csv")
    assert (list(table["terms.unit_price"]), list(table["buyer.order_cost"])) == ([4.5] * 3, [300, 1200, 300])
    assert list(table["demand.base"]) == [250_000, 1000, 1000]


def test_a_formula_without_a_value(tmp_path):
    book = openpyxl.Workbook()
    for line in (["item", "demand.base"], ["A", '=IF(1,"",2)'], ["B", "=2*1000"]):
        book.active.append(line)
    book.save(tmp_path / "fresh.xlsx")
    with zipfile.ZipFile(tmp_path / "fresh.xlsx") as fresh, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in fresh.namelist():
            saved.writestr(name, fresh.read(name).replace(b'<c r="B2"', b'<c r="B2" t="str"'))
    table = batch(tmp_path / "saved.xlsx")
    assert (table["joint_profit"][0], table["status"][1]) == (pytest.approx(HO), "invalid")
    assert "in Excel and save it" in table["message"][1]


@pytest.mark.parametrize(
    ("column", "advice"), [("buyer.holding_rate\n20", '"20%"'), ("terms.options.1.pay_within\n45", '"45 days"')]
)
def test_a_value_in_the_wrong_unit_is_warned_of(text, column, advice):
    assert advice in text(column)["message"][0]


@pytest.mark.parametrize(("name", "advice"), [("items.xlsx", "batch"), ("mine.yaml", "TOML")])
def test_another_kind_of_file_as_the_instance(tmp_path, name, advice):
    (tmp_path / name).write_bytes((KEPT / "hidden.xlsx").read_bytes() if "xlsx" in name else b"demand:\n  base: 1\n")
    with pytest.raises(formulations.InputError, match=advice):
        formulations.load(tmp_path / name)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_too_many_rows_are_refused_before_memory_is_spent(tmp_path):
    import resource

    (tmp_path / "long.csv").write_text("demand.base\n" + "1\n" * 12_000_000)
    done = subprocess.run(
        [*PROGRAM, "batch", "ho_2008", tmp_path / "long.csv"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, "limit of 1,000,000 rows" in done.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a cap on file sizes")
@pytest.mark.parametrize("output", [[], ["-o", "out.xlsx"]])
def test_a_failed_write_is_one_line_and_loses_nothing(tmp_path, output):
    import resource

    (tmp_path / "out.xlsx").write_text("my work")
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*PROGRAM, "batch", "ho_2008", KEPT / "totals.csv", *output],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
            cwd=tmp_path,
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
            check=False,
        )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "cannot write" in done.stderr.splitlines()[-1]
    assert (tmp_path / "out.xlsx").read_text() == "my work"


def test_a_label_that_xml_cannot_hold(text, tmp_path):
    text("item,demand.base\nA\uffff\x07,1000\n", output=tmp_path / "out.xlsx")
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"].value.startswith("A")


@pytest.mark.slow
def test_an_error_in_the_extension_stops_at_once(tmp_path):
    (file := tmp_path / "slip.py").write_text("def extend(model):\n    model.nothing\n")
    done = run("batch", "ho_2008", KEPT / "totals.csv", "--extend", file)
    assert (done.returncode, done.stdout, "slip.py, line 2" in done.stderr) == (2, "", True)

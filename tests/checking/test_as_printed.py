"""Tables as papers print them."""

import json
import math
import random
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest
from helpers import FAULTS, run, shop, slow_after

import formulations

pytestmark = pytest.mark.filterwarnings("ignore:These columns")
PRINTED = Path(__file__).parent / "printed"
EXPECTED = json.loads((FAULTS / "check" / "expected.json").read_text())
EOQ = formulations.load(
    {
        "objective": "cost",
        "parameters": {"D": 20000, "A": 900, "h": 30},
        "demand": {"base": "D"},
        "buyer": {"order_cost": "A", "holding_cost": "h"},
        "terms": {"unit_price": 0},
    }
)
# For Ho et al., an early period of 0 means that there is no discount.
HO = {"model": "general", "terms.options.0.discount": "0.02 if terms.options.0.pay_within > 0 else 0"}
MISHRA = {"w": "buyer.warehouse.capacity", "m": "n"}
PAPERS = {
    "mishra_table3.txt": ("mishra_shaikh_2017", {"mapping": MISHRA}, 15, ("57477", "57487", 7)),
    "sanas_table1.txt": (
        "sanas_2019/as_tabulated",
        {"mapping": {"e": "item.deterioration", "q": "vendor.utilisation"}, "digits": 5},
        20,
        ("8,70,030", "8,70,930", 10),
    ),
}


def checked(tmp_path, text, source=EOQ, name="table.csv", **how):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return formulations.check(source, tmp_path / name, workers=1, **how)


def verdicts(*arguments, **how):
    return checked(*arguments, **how)["verdict"].tolist()


@pytest.mark.parametrize("name", EXPECTED)
def test_tables_that_once_got_a_false_verdict(name):
    folder, expected = FAULTS / "check", EXPECTED[name]
    table = formulations.check(folder / expected["model"], folder / name, hold=expected.get("flags", [])[1:], workers=1)
    assert table["verdict"].tolist() == [verdict.split()[0] for verdict in expected["verdicts"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_table_matches_and_a_spoilt_figure_fails_its_own_row(tmp_path, name):
    source, how, rows, (right, wrong, row) = PAPERS[name]
    text = (PRINTED / name).read_text(encoding="utf-8")
    assert verdicts(tmp_path, text, source, name, **how) == ["matches"] * rows
    spoilt = verdicts(tmp_path, text.replace(right, wrong), source, name, **how)
    assert spoilt == ["differs" if place == row else "matches" for place in range(rows)]


def test_changes_that_are_counted_from_a_wrong_row_are_not_passed():
    found = formulations.check("ho_2008", PRINTED / "ho_table1.txt", workers=1)
    assert found["verdict"].tolist() == ["differs", "beaten"] + ["incomplete"] * 8


@pytest.mark.slow
def test_hos_first_table_with_its_own_meaning_of_no_early_period(tmp_path):
    text = (PRINTED / "ho_table1.txt").read_text(encoding="utf-8")
    source = formulations.load("ho_2008", HO)
    right = verdicts(tmp_path, text, source, "table.txt")
    assert right[2:] == ["matches"] * 8
    assert verdicts(tmp_path, text.replace("+1.33", "+1.36"), source, "table.txt") == [
        *right[:3],
        "differs",
        *right[4:],
    ]


@pytest.mark.slow
def test_headings_that_set_an_input_make_a_row_for_each_setting():
    ratios = {
        "model": "general",
        "parameters": {"S": 0.3, "r": 1.6},
        "buyer.order_cost": "1000*S",
        "buyer.holding_rate": "0.05*r",
    }
    mapping = {"S_B/S_V": "S", "r_B/r_V": "r", "ho": "vendor.utilisation"}
    found = formulations.check(formulations.load("ho_2008", ratios), PRINTED / "ho_table4.txt", mapping=mapping)
    assert len(found) == 45 and (found["verdict"] == "matches").sum() >= 42


@pytest.mark.slow
def test_rows_that_differ_in_one_decision_get_the_advice_to_hold_it():
    how = {"sheet": PRINTED / "mishra_table2.txt", "mapping": {"m": "n"}, "workers": 1}
    assert "--hold shipments" in formulations.check("mishra_shaikh_2017", **how).attrs["summary"][-1]
    assert set(formulations.check("mishra_shaikh_2017", hold="n", **how)["verdict"]) == {"matches"}


@pytest.mark.slow
def test_a_figure_that_is_not_placed_is_not_passed(tmp_path):
    text = "No.,A,T,Z,Remark\n1,900,0.0548,12.5,fine\n2,900,0.0548,-,fine\n"
    assert verdicts(tmp_path, text) == ["incomplete", "matches"]
    assert verdicts(tmp_path, text, ignore="Z") == ["matches", "matches"]
    (tmp_path / "eoq.json").write_text(json.dumps(EOQ.to_dict()))
    done = run("check", "eoq.json", "table.csv", cwd=tmp_path)
    assert done.returncode == 1 and '12.5 under "Z"' in done.stdout and "T as claimed cycle_time" in done.stderr
    assert run("check", "eoq.json", "table.csv", "--ignore", "Z", cwd=tmp_path).returncode == 0


def test_another_reading_that_would_match_is_named(tmp_path):
    assert '--map "T=cycle_time (days)"' in checked(tmp_path, "A,T\n900,19.99\n400,13.33\n").attrs["summary"][-1]
    assert verdicts(tmp_path, "A,T\n900,19.99\n", mapping={"T": "cycle_time (days)"}) == ["matches"]


def test_a_heading_with_two_readings_is_refused_with_both(tmp_path):
    source = formulations.load(EOQ, {"parameters.Ab": 1, "parameters.aB": 2})
    with pytest.raises(formulations.InputError, match="could be Ab or aB"):
        checked(tmp_path, "AB,T\n1,0.0548\n", source)


def test_a_blank_that_a_space_within_a_number_hides_gets_both_readings(tmp_path):
    text = "A h T Q\n900 32 0.05303 1061\n29 0.05571 1 114\n28 0.05669 1134\n1000 29 0.05872 1174\n"
    found = checked(tmp_path, text, name="table.txt")
    # The third row's blank repeats an input of the second, so it is in doubt too.
    assert found["verdict"].tolist() == ["matches", "unsolved", "unsolved", "matches"]
    assert '"29 | 0.05571 | 1 | 114" or " | 29 | 0.05571 | 1 114"' in found["message"][1]


def test_inputs_come_back_as_numbers(tmp_path):
    assert checked(tmp_path, 'D,T\n"20,000.0",0.0548\n80000,0.0274\n')["parameters.D"].tolist() == [20000, 80000]


def test_a_claim_that_nothing_is_feasible_is_checked(tmp_path):
    source = formulations.load(EOQ, {"constraints.cheap": "A <= 1000"})
    assert verdicts(tmp_path, "A,T\n900,Not feasible\n2000,Not feasible\n", source) == ["differs", "matches"]


@pytest.mark.parametrize(
    "how", [{"when": "T > 1"}, {"ignore": "Z"}, {"hold": "n"}, {"hold": "Q"}, {"equations": {"Q": "1"}}]
)
def test_an_option_that_would_have_no_effect_is_refused(how):
    with pytest.raises(formulations.InputError, match=r"--(when|ignore|hold)"):
        formulations.check(EOQ, claims={"T": "sqrt(2*A/(D*h))"}, **how)


def test_a_claim_may_use_the_other_decisions():
    source = FAULTS / "check" / "chain.toml"
    stock = "2 + 12*0.12 + 1.1*((n - 1)*0.4 + 0.6)"
    cycle = f"sqrt((2*(80 + 600/n) + 3000*pay_within^2*(12*0.12 - 18*0.08))/(3000*({stock})))"
    assert formulations.check(source, claims={"T": cycle})["verdict"].tolist() == ["matches"]
    assert formulations.check(source, claims={"T": cycle.replace("600/n", "600")})["verdict"].tolist() == ["beaten"]
    assert formulations.check(source, claims={"n": 2, "T": cycle}, hold="n")["verdict"].tolist() == ["matches"]


@pytest.mark.slow
def test_a_table_from_the_taylor_model_matches_that_model_and_reports_the_exact_loss():
    source = formulations.load(EOQ, {"item.deterioration": 3, "terms.unit_price": 20})
    cycles = {cost: math.sqrt(2 * cost / (20000 * (30 + 20 * 3))) for cost in (900, 9000)}
    totals = [f"{20 * 20000 + 2 * cost / cycle:.1f}" for cost, cycle in cycles.items()]
    table = pd.DataFrame({"A": list(cycles), "T": [f"{cycle:.5f}" for cycle in cycles.values()], "TC": totals})
    exact, approximate = (formulations.check(source, table, series=degree, workers=1) for degree in (None, 2))
    assert set(exact["verdict"]) == {"differs"} and set(approximate["verdict"]) == {"matches"}
    assert approximate["loss"].tolist() == pytest.approx(exact["loss"].tolist()) and exact["loss"].min() > 1
    table.loc[1, ["T", "TC"]] = "0.12000", f"{400000 + 9000 / 0.12 + 900000 * 0.12:.1f}"
    assert formulations.check(source, table, series=2, workers=1)["verdict"].tolist() == ["matches", "beaten"]


def test_batch_reads_a_printed_table_too(tmp_path):
    (tmp_path / "items.md").write_text("Table 2\n\n| Item | $A$ |\n|---|---|\n| x | 4×10² |\n", encoding="utf-8")
    found = formulations.batch(EOQ, tmp_path / "items.md", workers=1)
    assert found["cycle_time"].tolist() == pytest.approx([math.sqrt(2 * 400 / 600000)])


def grouped(draw, value, decimals):
    """A number in one of the ways of print."""
    text, style = f"{value:,.{decimals}f}", draw.choice(["plain", "comma", "thin", "raised", "marked"])
    if style == "comma" and decimals:
        return text
    plain = text.replace(",", "")
    return {"thin": text.replace(",", "\u2009"), "raised": plain.replace(".", "·"), "marked": plain + "†"}.get(
        style, plain
    )


def right_table(draw):
    """Its headings, and its rows with each result as a number and its decimals. They follow from Harris's formula."""
    base, in_days = {"D": 20000, "A": 900, "h": 30}, draw.random() < 0.3
    results = [
        draw.choice(["T (days)", "T* (days)"] if in_days else ["T", "T*", "$T^*$", "Cycle time", "CYCLE TIME"]),
        draw.choice(["Q", "Q*", "$Q^{*}$", "Order quantity"]),
        draw.choice(["TC", "TRC", "TVC(T*)", "Total cost", "cost ($)"]),
    ]
    kind = draw.choice(["columns", "values", "changes"])
    inputs = {"columns": ["A", "h"], "values": ["Parameter", "Value"], "changes": ["Parameters", "% change"]}[kind]
    rows = []
    for block, name in enumerate(draw.sample(list(base), 2)):
        for place, step in enumerate(draw.sample([-50, -20, -10, 10, 20, 50], 3)):
            changed = (
                {"A": 900 + 100 * block, "h": 30 + step // 10}
                if kind == "columns"
                else {name: base[name] * (100 + step) // 100}
            )
            head = str(changed["A"]) if kind == "columns" else name
            second = (
                f"{step:+d}".replace("-", draw.choice("-−–"))
                if kind == "changes"
                else str(changed["h" if kind == "columns" else name])
            )
            D, A, h = (base | changed).values()
            T = math.sqrt(2 * A / (D * h))
            figures = [
                (T * 365, 2) if in_days else (T, 5),
                (D * T, draw.choice([0, 2])),
                (2 * A / T, draw.choice([0, 2])),
            ]
            rows.append([head if not place or draw.random() < 0.3 else "", second, *figures])
    return inputs + results, rows


def written(draw, folder, header, rows):
    kind = draw.choice(["csv", "tsv", "pasted", "md", "tex", "docx", "xlsx"])
    lines = [header, *([cell if isinstance(cell, str) else grouped(draw, *cell) for cell in row] for row in rows)]
    if kind not in ("pasted", "md") and draw.random() < 0.3:
        lines[:1] = [[*header[:2], "Optimal policy", "", ""], ["", "", *header[2:]]]
    elif kind != "pasted" and draw.random() < 0.3:
        lines = [list(line) for line in zip(*lines, strict=True)]
    caption = ["Table 3. Sensitivity of Example 2"] * (draw.random() < 0.5)
    path = folder / f"table.{ {'pasted': 'txt'}.get(kind, kind) }"
    if kind == "docx":
        document = docx.Document()
        table = document.add_table(len(lines), len(lines[0]))
        for row, line in zip(table.rows, lines, strict=True):
            for cell, text in zip(row.cells, line, strict=True):
                cell.text = text
        document.save(path)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for line in [*([one] for one in caption), *lines]:
            book.active.append([cell or None for cell in line])
        book.save(path)
    elif kind == "tex":
        body = "".join(
            " & ".join(cell.replace("%", r"\%").replace("($)", r"(\$)") for cell in line) + " \\\\\n" for line in lines
        )
        path.write_text(
            f"\\begin{{tabular}}{{{'r' * len(lines[0])}}}\\toprule\n{body}\\bottomrule\\end{{tabular}}",
            encoding="utf-8",
        )
    else:
        quoted = [[f'"{cell}"' if "," in cell and kind == "csv" else cell for cell in line] for line in lines]
        text = [{"csv": ",", "tsv": "\t", "pasted": " ", "md": " | "}[kind].join(line) for line in quoted]
        text = (
            [f"| {line} |" for line in (text[0], " | ".join(["---"] * len(lines[0])), *text[1:])]
            if kind == "md"
            else text
        )
        path.write_text("\n".join([*caption, *[""] * len(caption), *text]) + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize("seed", slow_after(25, range(200)))
def test_right_tables_match_in_any_layout_and_a_changed_figure_never_does(tmp_path, seed):
    draw = random.Random(seed)
    header, rows = right_table(draw)
    layout = draw.random()
    found = formulations.check(EOQ, written(random.Random(layout), tmp_path, header, rows), workers=1)
    assert found["verdict"].tolist() == ["matches"] * len(rows), found["message"].tolist()
    row, column = draw.randrange(len(rows)), draw.randrange(2, 5)
    value, decimals = rows[row][column]
    rows[row][column] = value * (1 + draw.choice([-1, 1]) * draw.uniform(0.003, 0.2)), decimals
    found = formulations.check(EOQ, written(random.Random(layout), tmp_path, header, rows), workers=1)
    assert [place for place, verdict in enumerate(found["verdict"]) if verdict != "matches"] == [row]


def test_the_loss_is_that_of_the_party_whose_decision_is_off():
    """The buyer moves first, so it is the buyer's where both are off."""
    source = formulations.load(FAULTS / "check" / "chain.toml", {"decision": "independent"})
    best = formulations.solve(source)
    both = formulations.evaluate(source, T=0.3, n=1)
    table = formulations.check(source, pd.DataFrame({"T": ["0.3000"], "n": [1]}), workers=1)
    assert table["loss"][0] == pytest.approx(best.profit.buyer - both.profit.buyer)


def test_with_one_option_the_credit_period_is_an_input(tmp_path):
    cycle = formulations.solve(shop(terms__options="net 15")).policy.cycle_time
    assert verdicts(tmp_path, f"M (days),T\n15,{cycle:.5f}\n90,{cycle:.5f}\n", shop()) == ["matches", "beaten"]


@pytest.mark.parametrize("after", ["6. Sensitivity Analysis", "From this table, we see that profit rises with credit."])
def test_the_text_after_a_table_with_tuples_is_no_row(tmp_path, after):
    text = (PRINTED / "mishra_table3.txt").read_text(encoding="utf-8") + f"\n\n{after}\n"
    assert verdicts(tmp_path, text, "mishra_shaikh_2017", "table.txt", mapping=MISHRA) == ["matches"] * 15


@pytest.mark.slow
def test_figures_that_are_padded_with_zeros_get_the_advice_to_say_so():
    source, how, _, _ = PAPERS["sanas_table1.txt"]
    found = formulations.check(source, PRINTED / "sanas_table1.txt", mapping=how["mapping"], workers=1)
    assert set(found["verdict"]) == {"differs"}
    assert any("--digits 5" in line for line in found.attrs["summary"])

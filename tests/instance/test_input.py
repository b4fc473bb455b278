"""Instance files as people save them, and files that must be refused."""

import json

import pytest

import formulations
from formulations.instance import examples

TEXT = examples.shipped()["ho_2008/example1"].read_text(encoding="utf-8")
HO = formulations.load("ho_2008")


def loaded(folder, content, name="mine.toml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return formulations.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    assert loaded(tmp_path, TEXT.replace("\n", line_end).encode(encoding, "replace")) == HO


def test_json_and_letter_case(tmp_path):
    assert loaded(tmp_path, json.dumps(HO.to_dict()).upper(), "mine.json") == HO


@pytest.mark.parametrize(
    "changes",
    [
        {"terms.options": "2/10 net 30"},
        {"terms.options": "2/10, n/30"},
        {"Vendor.Utilization": "90 %"},
        {"terms.options[0].pay_within": "10 Days"},
        {"demand.base": "250 000"},
        {"model": "HO-2008", "decision": "Joint"},
    ],
)
def test_other_spellings(changes):
    assert formulations.load("ho_2008", changes) == HO


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("order_cost", "order_cots", "unknown key buyer.order_cots; the nearest valid key is buyer.order_cost"),
        (TEXT, TEXT + "[variables.w]\nby = 1\n", "variables.w.by; the nearest valid key is variables.w."),
        ("order_cost", "setup_cost", "the nearest valid key is vendor.setup_cost"),
        ("= 300", "= nan", "buyer.order_cost = nan must be a finite number"),
        ("= 300", "= -300", "buyer.order_cost = -300 must be at least 0"),
        ("= 300", "= true", "buyer.order_cost = true must be a number"),
        ("= 300", '= "1,234"', "is ambiguous"),
        ("= 0.9", "= 1.2", "vendor.utilisation = 1.2 must be at most 1"),
        ('"10 days"', '"10 dais"', 'such as "30 days"'),
        ('"2%"', "2%", "needs quotes"),
        ("setup_cost", "#", "vendor.setup_cost is required"),
        ('"ho_2008"', '"ho2008"', "did you mean ho_2008"),
        ("elasticity = 1.25", "stock_effect = 1", 'does not cover demand.stock_effect = 1; use model = "general"'),
        ('decision = "joint"', "format = 2", "reads format 1"),
        (TEXT, "", "is empty"),
        (TEXT, "\0\1\2" * 9 + "x" * 99, "is not a text file"),
        (TEXT, "#" * 300_000, "limit of 256 KiB"),
        (TEXT, "a = " + "[" * 5000, "limit of 16 levels"),
        (TEXT, TEXT + "[[terms.options]]\npay_within = 1\n" * 200, "1 to 200 options"),
    ],
    ids=lambda text: repr(text[:14]),
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, old, new, words):
    with pytest.raises(formulations.InputError) as refusal:
        loaded(tmp_path, TEXT.replace(old, new))
    assert "mine.toml: " in str(refusal.value)
    assert words in str(refusal.value)

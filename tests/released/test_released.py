"""What users wrote and stored with an earlier release still works."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import formulations
from formulations.cli import program

HERE = Path(__file__).parent


@pytest.mark.slow
@pytest.mark.parametrize("written", ["program.py", "second_program.py", "third_program.py"])
def test_a_program_for_an_earlier_release_runs(written, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run([sys.executable, HERE / written], cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()


def test_each_released_flag_remains():
    for name, flags in json.loads((HERE / "flags.json").read_text()).items():
        known = {flag for parameter in program.commands[name].params for flag in parameter.opts}
        assert set(flags) <= known


def test_an_instance_of_format_1_opens():
    assert formulations.load(HERE / "instance_format_1.json") == formulations.load("general")


def assert_holds(found, stored):
    if isinstance(stored, dict):
        for key in stored.keys() - {"solver", "warnings", "boxes", "gap", "region"}:
            assert_holds(found[key], stored[key])
        assert stored.keys() <= found.keys()
    elif isinstance(stored, list):
        for one, other in zip(found, stored, strict=True):
            assert_holds(one, other)
    else:
        assert found == (pytest.approx(stored, rel=1e-4, abs=1e-9) if isinstance(stored, float) else stored)


def test_a_result_of_format_1_keeps_its_keys_and_its_policy_can_be_priced():
    stored = json.loads((HERE / "result_format_1.json").read_text(encoding="utf-8"))
    assert_holds(formulations.solve("shah_patel_2011/model3", prove=True, marginals=True).to_dict(), stored)
    priced = formulations.evaluate("shah_patel_2011/model3", stored["policy"])
    assert priced.profit.joint == pytest.approx(stored["profit"]["joint"], rel=1e-9)


@pytest.mark.parametrize("name", ["stated_in_full", "own_stocks"])
def test_what_release_0_3_saved_opens_and_gives_its_result(name):
    stored = json.loads((HERE / f"{name}_result.json").read_text(encoding="utf-8"))
    for key in ("integration_error", "methods"):
        del stored[key]
    assert_holds(formulations.solve(HERE / f"{name}.toml").to_dict(), stored)

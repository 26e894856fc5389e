import re
import runpy
import sys
from pathlib import Path

import pytest

import fgslam

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(capsys, monkeypatch, tmp_path):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_offline(example):
    assert "20 of 20 frames posed" in example("offline.py")
    assert len(fgslam.load("offline-result").poses()) == 20


def test_live(example):
    out = example("live.py")
    assert "1.0 s  lost\n" in out and "18 frames posed, in 1 segment" in out


def test_uncertainty(example):
    out = example("uncertainty.py")
    near, middle, far, motion, independent = map(float, re.findall(r"([\d.]+) mm", out))
    assert near < middle < far < independent and motion < far
    assert "gripping wheels: accepted" in out and "slipping wheels: rejected" in out

"""A doubtful result is marked where people look, and a sound one is not."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.small_results import made_up, square

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.output.summary import doubt
from fdcarleman.runtime.options import unused_messages


def is_marked(path):
    foot = np.array(Image.open(path).convert("RGB"), dtype=int)[-12:]
    return (np.abs(foot - [178, 34, 34]).max(axis=2) < 12).sum() > 100


@pytest.mark.parametrize("doubtful", [False, True])
def test_every_figure_and_the_last_line_say_so(doubtful, tmp_path, caplog):
    result = replace(made_up(square(2)), warnings=unused_messages(["typo"]) + ["poor fit"] * doubtful)
    summary = fdc.write_output(result, tmp_path)
    examples.draw_vorticity(result, tmp_path, frames=2)
    pictures = [*tmp_path.glob("*.png"), tmp_path / "vorticity.gif"]
    assert len(pictures) >= 5 and {is_marked(path) for path in pictures} == {doubtful}
    with caplog.at_level(logging.INFO, "fdcarleman"):
        examples.report(summary, tmp_path)
    assert caplog.messages[-1].startswith("DOUBTFUL: see the warning;" if doubtful else "the output is in")


def test_a_result_that_has_not_converged_is_doubtful_without_a_warning():
    assert doubt(False, []) == "DOUBTFUL: not converged"

"""The script that the tutorial ends with flies in GMAT as closely as the tutorial says."""

import re

import numpy as np
import outside
import pytest
import snippets

import trajopt


@pytest.mark.slow
def test_gmat_flies_the_tutorials_script_to_where_the_design_ends(as_a_user, tmp_path):
    outside.gmat_python()
    page = (snippets.ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    (tmp_path / "page.py").write_text(snippets.script(page), encoding="utf-8")
    as_a_user("python", "page.py")
    state, mass_kg, _ = outside.run_gmat(tmp_path / "climb.script")

    ours = np.array(re.findall(r"% trajopt has (\S+)", (tmp_path / "climb.script").read_text()), float)
    design = trajopt.load_result(tmp_path / "relaxed.json")
    (promised_m,) = re.findall(r"within\s+(\d+) m of our", page)
    assert np.linalg.norm(ours[:3]) == pytest.approx(np.linalg.norm(design.trajectory.final.r_km))
    assert 1e3 * np.linalg.norm(state[:3] - ours[:3]) < int(promised_m)
    assert 120 - mass_kg == pytest.approx(design.summary["propellant_kg"], rel=1e-3)

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesfmr import study


@pytest.fixture(scope="module")
def found(small, quick):
    odd = [replace(small, name=r"$\odd$ <b>", n=50), replace(small, alpha=0.2)]
    return study.run([*study.sweep(small, n=[90, 40, 60]), *odd], datasets=4, **quick)


def test_the_figure_shows_the_numbers_against_what_varies(found):
    curves, shares, rows, _ = study.plot(found, methods=["plugin"], for_file=True).axes
    plugin = found.sel({"method": "plugin"})
    by_size, others = plugin.isel(scenario=[1, 2, 0]), plugin.isel(scenario=[3, 4])
    for ax, name in (curves, "fmr"), (shares, "labelled"):
        drawn = ax.containers[0].lines[0].get_xydata()
        np.testing.assert_allclose(drawn, np.c_[[40, 60, 90], by_size[name]])
    drawn = rows.containers[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn[:, 0], others.fmr / others.alpha)


def test_parts_of_a_study_can_be_shown(found):
    for part in (
        found.sel({"method": "plugin"}),
        found.isel(scenario=0),
        found.isel(scenario=0, method=1),
    ):
        assert "plugin" in study.table(part)
        assert study.plot(part, for_file=True).axes
    with pytest.raises(ValueError, match="have the same alpha"):
        study.plot(found, "alpha")


def test_the_overview_counts_the_scenarios_above_alpha(found):
    plugin, row = found.sel({"method": "plugin"}), study.overview(found).loc["plugin"]
    over = int((plugin.fmr > plugin.alpha + 2 * plugin.fmr_se).sum())
    assert 0 < over == row.over == study.table(plugin).count("* 0.")
    assert row.worst_ratio == (plugin.fmr / plugin.alpha).max()


def test_the_files_hold_the_study(found, tmp_path):
    paths = study.write(found, tmp_path)
    assert [p.name for p in paths][:4] == ["study.nc", "study.csv", "study-small.png", "study.png"]
    assert all(path.stat().st_size for path in paths)
    xr.testing.assert_identical(xr.load_dataset(paths[0]), found)
    written = [float(f"{fmr:.6g}") for fmr in found.fmr.values.ravel()]
    np.testing.assert_allclose(pd.read_csv(paths[1])["fmr"], written)

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from phasekit.analysis.reporting import plots
from phasekit.analysis.reporting.report import Report
from phasekit.core.files.figures import save_for_print


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    report = Report("Test", simulated=True)
    report.section("Speed: ../a <b>")
    with report.figure("Two panels.") as figure:
        left, right = figure.subplots(1, 2)
        plots.band(left, [0, 1], np.array([2.0, 3.0]), np.array([0.5, 0.25]), label="=mean")
        left.axhline(9)
        left.set(xlabel="Time (s)", ylabel="Costs $5 and $6")
        right.errorbar([0, 1], [4, 5], [1, 2], capsize=2, label="cued")
        right.set_xticks([0, 1], ["left", "right"])
    with report.figure("Maps.") as figure:
        left, right = figure.subplots(1, 2)
        plots.heat_map(left, [10, 20], range(3), np.arange(6).reshape(3, 2), "z")
        plots.label_rows(left.yaxis, [4.25, 8.5, 17.0], every=2)
        right.plot([0.5], [1])
        right.set_xticks([0, 1], ["2", "4"])
    with report.figure("A rose.", width_in=3) as figure:
        plots.rose(figure.add_subplot(projection="polar"), [90, 90, 90, 0], n_bins=4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasekit.core.files.page.save_for_print", save_for_print)
        return report.write(tmp_path_factory.mktemp("report")).with_name("figures")


def table(folder, number):
    return pd.read_csv(next(folder.glob(f"0{number}-*.csv")))


@pytest.mark.parametrize(("number", "width_mm"), [(1, 89), (2, 183), (3, 89)])
def test_each_figure_is_as_wide_as_a_column_and_its_text_is_text(folder, number, width_mm):
    svg = ElementTree.parse(folder / f"0{number}-speed-a-b.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(width_mm / 25.4 * 72)
    texts = [text.text for text in svg.iterfind(".//{*}text")]
    assert "Simulated data" in texts
    assert number != 1 or "Costs $5 and $6" in texts
    pdf = (folder / f"0{number}-speed-a-b.pdf").read_bytes()
    box = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)
    assert float(box[1]) == pytest.approx(width_mm / 25.4 * 72)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_the_table_has_what_is_drawn_and_no_guide_line(folder):
    rows = table(folder, 1).set_index(["panel", "kind"]).sort_index()
    assert rows["simulated"].all()
    line = rows.loc[1, "line"]
    assert line[["series", "x_name", "y"]].to_numpy().tolist() == [
        ["'=mean", "Time (s)", 2],
        ["'=mean", "Time (s)", 3],
    ]
    assert rows.loc[1, "band"][["y_low", "y_high"]].to_numpy().tolist() == [
        [1.5, 2.5],
        [2.75, 3.25],
    ]
    assert rows.loc[2, "line"]["y"].tolist() == [4, 5]
    bars = rows.loc[2, "interval"][["series", "x", "y_low", "y_high"]]
    assert bars.to_numpy().tolist() == [["cued", "left", 3, 5], ["cued", "right", 3, 7]]


def test_a_place_on_an_axis_is_never_passed_off_as_a_value(folder):
    rows = table(folder, 2)
    cells = rows[rows["kind"] == "cell"].set_index(["x", "y"])["value"]
    assert (len(cells), cells[10, 4.25], cells[20, 8.5]) == (6, 0, 3)
    assert rows[rows["kind"] == "line"]["x_name"].tolist() == ["Place on the axis"]
    assert table(folder, 3).set_index("x")["y"].to_dict() == {0: 1, 90: 3, 180: 0, 270: 0}

"""What R and laboratories write."""

import pytest

import geokrige as gk


@pytest.mark.parametrize(
    "text", ['"x" "y" "v"\n"1" 10 20 3\n"5" 11 21 4\n', "x\ty\tv\n1\t10\t20\t3\n2\t11\t21\t4\n"]
)
def test_r_s_row_names(text, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.warns(gk.GeokrigeWarning, match="row names"):
        points = gk.read_points(tmp_path / "a.txt")
    assert points.geometry.x.tolist() == [10, 11] and points.v.tolist() == [3, 4]


def test_sodium_is_no_gap(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,analyte,v\n1,2,Na,1\n3,4,K,2\n5,6,Ca,3\n")
    for wanted in (["Na"], ["Na", "K"]):
        assert gk.read_points(tmp_path / "a.csv", where={"analyte": wanted}).analyte.tolist() == wanted


def test_gslib_s_code_for_a_gap_gets_a_notice():
    with pytest.warns(gk.GeokrigeWarning, match="-1e\\+21, which looks like a no-data code"):
        gk.fit([(0, 0), (1, 0), (0, 1), (1, 1)], [1, 2, 3, -1e21], variogram="linear(1)")

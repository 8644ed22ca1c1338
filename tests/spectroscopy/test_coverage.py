import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectroscopy import LineList, canonical_gas, default_lines, missing_lines, read_lines
from spectroscopy.band_strengths import _bands
from spectroscopy.coverage import uncovered

# Vertical columns, molecules/cm².
COLUMNS = {
    "H2O": 4.8e22,
    "CO2": 7e21,
    "O3": 9e18,
    "N2O": 6.6e18,
    "CO": 2.4e18,
    "CH4": 3.5e19,
    "N2": 1.7e25,
    "O2": 4.5e24,
}
COLUMNS |= {"NO": 8e15, "SO2": 3e15, "NO2": 6e15, "NH3": 5e15, "HNO3": 1e16, "HCl": 4e15, "Ar": 2e23, "CCl3F": 5e15}


def mattering(start, stop, columns=COLUMNS, lines=None):
    lines = default_lines(start - 25, stop + 25, columns) if lines is None else lines
    return [gap for gap in missing_lines(lines, columns, start, stop) if gap.matters]


@pytest.mark.parametrize(
    ("start", "stop", "gases"),
    [
        (2080, 2280, {"O3"}),
        (2157, 2157.5, {"O3"}),
        (4270, 4300, {"CH4"}),
        (860, 900, {"CO2", "HNO3", "CCl3F"}),
        (13000, 13100, {"O2"}),
    ],
)
def test_only_gases_that_absorb_there_matter(start, stop, gases):
    assert {gap.gas for gap in mattering(start, stop)} == gases


def test_a_gas_without_lines_is_reported_even_where_it_does_not_matter():
    (gap,) = missing_lines(LineList.join([]), {"ch4": 3.5e19}, 2080.5, 2280)
    assert gap == ("CH4", 2080.5, 2280, False, "lblrt lines fetch --start 2080 --stop 2280")


def test_the_amount_decides():
    assert not mattering(2080, 2280, {"O3": 1e15})
    assert mattering(2080, 2280, {"CH4": 1e22})


def test_lines_in_part_of_the_window():
    band = default_lines(2000, 2300, ["CO"])
    lines = LineList.join([band.select(2050, 2120), band.select(2150, 2180)])
    gaps = mattering(2080, 2280, {"CO": 2e18}, lines)
    assert [edge for gap in gaps for edge in gap[1:3]] == pytest.approx([2121, 2149, 2181, 2280], abs=1.5)


def test_cross_section_gases_ask_for_a_file():
    assert [".xsc" in gap.command for gap in mattering(900, 950, {"CFC-12": 1e16, "C4F8": 1e18})] == [True, True]


@pytest.mark.parametrize(("band", "start", "stop"), [("2.3um", 4130, 4670), ("11um", 720, 970), ("3.4um", 2830, 2970)])
def test_whole_lists_leave_no_gap_and_their_absence_does(band, start, stop, shared):
    lines = read_lines(shared / "data/hitran" / band)
    assert not mattering(start, stop, {gas: 40 * COLUMNS[gas] for gas in lines.gases}, lines)
    for gas in lines.gases:
        for low in range(start, stop - 20, 20):
            if lines.select(low, low + 20, gas).intensity.sum() / 20 * COLUMNS[gas] > 5e-3:
                assert mattering(low, low + 20, {gas: COLUMNS[gas]}, LineList.join([])), (gas, low)


def test_the_table_of_bands_is_well_formed():
    for name, bands in _bands().items():
        assert canonical_gas(name.split()[0]) == name.split()[0]
        assert all(0 <= start < stop and 0 < strength < 1e-16 for start, stop, strength in bands)


@given(st.lists(st.lists(st.integers(0, 20), min_size=2, max_size=2).map(sorted).map(tuple)))
def test_uncovered_is_the_complement(spans):
    holes = uncovered(spans, 3, 17)
    for point in (whole + 0.5 for whole in range(3, 17)):
        assert any(low < point < high for low, high in spans) != any(low < point < high for low, high in holes)

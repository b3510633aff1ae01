import pytest

from processors.errors import StagewireError
from stagewire.calibration.sicr.choosing import read_macro


def read(tmp_path, text):
    (tmp_path / "macro.csv").write_text(text)
    return read_macro(tmp_path / "macro.csv")


def test_a_quarter_counts_from_its_last_month_and_remarks_are_no_series(tmp_path):
    series = read(tmp_path, "Source,Date,GDP growth,Rate\nsurvey,2024 Q1,1.5,\nsurvey,2024-04-30,-0.5,4\n")
    assert series == {"gdp_growth": {"2024-03": 1.5, "2024-04": -0.5}, "rate": {"2024-04": 4}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,gdp\n2024-01,1\nspring,2\n", "month is spring"),
        ("month,gdp\n2024-03,1\n2024Q1,2\n", "2024-03 twice"),
        ("month,gdp\n2024-01,1\n2024-02,high\n", "gdp is high in 2024-02"),
        ("month,note\n2024-01,calm\n", "has no series"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cell(tmp_path, text, message):
    with pytest.raises(StagewireError, match=message):
        read(tmp_path, text)

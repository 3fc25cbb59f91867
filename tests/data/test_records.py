import numpy as np
import pytest

from npp import InputError, read_records

GAUSSIAN = {"error_law": "gaussian"}


def read(tmp_path, text, **options):
    (tmp_path / "fault.txt").write_text(text)
    return read_records(tmp_path / "fault.txt", **options).to_frame()


@pytest.mark.parametrize(
    ("text", "options", "errors"),
    [
        ("Date\tUncertainty\n1850\t10\n1200\t20\n-300\t50\n", GAUSSIAN, [50, 20, 10]),
        ("time,sd\n-300,50\n1200,20\n1850,10\n", {}, [50, 20, 10]),
        ("Age\tsigma\n100\t10\n750\t20\n2250\t50\n", {"time_unit": "bp"}, [50, 20, 10]),
        ("age,sd\n0.1,0.01\n0.75,0.02\n2.25,0.05\n", {"time_unit": "ka"}, [50, 20, 10]),
        ("Date1\tDate2\n1840\t1860\n1220\t1180\n-350\t-250\n", {}, [100, 40, 20]),
        ("Date1\tDate2\n1840\t1860\n1220\t1180\n-350\t-250\n", GAUSSIAN, [25, 10, 5]),
        ("Age1 Age2 Certain\n90 110 1\n730 770 0\n2200 2300 1\n",
         {"time_unit": "bp"}, [100, 40, 20]),
        ("event,min age (BP),max age (BP)\nA,90,110\nB,730,770\nC,2200,2300\n", {}, [100, 40, 20]),
        ("earliest,latest\n-350,-250\n1180,1220\n1840,1860\n", {}, [100, 40, 20]),
        ("a,b\n-350,-250\n1180,1220\n1840,1860\n", {"time_column": ["a", "b"]}, [100, 40, 20]),
    ],
)  # fmt: skip
def test_years_ages_and_bounds(tmp_path, text, options, errors):
    frame = read(tmp_path, text, **options)
    np.testing.assert_allclose(frame.time, [-300, 1200, 1850])
    np.testing.assert_allclose(frame.iloc[:, 2], errors)


def test_recent_years_keep_their_errors_in_years(tmp_path):
    (tmp_path / "a.csv").write_text("date,sigma\n1857,2\n1881,2\n1901,1\n1966,0\n")
    (record,) = read_records(tmp_path / "a.csv").by_name.values()
    assert record.errors[0] == 2 * 365.25 and record.times[1] - record.times[0] == 24 * 365.25


def test_plain_numbers_stay_days_and_an_age_is_asked_about(tmp_path):
    (tmp_path / "a.csv").write_text("time,width\n0,0\n400.5,9\n1100,9\n")
    assert read_records(tmp_path / "a.csv").axis.unit == "days"
    with pytest.raises(InputError, match="time_unit=bp"):
        read(tmp_path, "Age,sigma\n100,1\n700,2\n")

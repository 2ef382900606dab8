import pytest

from fwave.config.times import named_spans, seconds, spans
from sinks.formatting import clock


@pytest.mark.parametrize(
    ("time", "value"),
    [
        (84, 84),
        (" 84.5", 84.5),
        ("1:24", 84),
        ("90:00.5", 5400.5),
        ("1 min 24 s", 84),
        ("84 s", 84),
    ],
)
def test_a_time_may_be_seconds_or_a_clock(time, value):
    assert seconds(time) == value


@pytest.mark.parametrize("value", [0, 59, 84, 3599, 3600, 86_461])
def test_what_the_report_prints_is_read_back(value):
    assert seconds(clock(value)) == seconds(clock(value, hours=True)) == value


@pytest.mark.parametrize("time", ["", "1:5", "1:75", "1:60:00", "-3", "nan", "1,5", "min", None])
def test_a_doubtful_time_is_refused(time):
    with pytest.raises(ValueError, match="is not a time"):
        seconds(time)


def test_stretches_and_phases_come_as_texts_or_pairs():
    assert spans(["2:10-2:25; 300 – 310", (1, "0:02")]) == ((130, 145), (300, 310), (1, 2))
    wanted = (("rest", 30, 330), ("deep-breathing", 360, 660))
    assert named_spans("deep-breathing = 6:00-11:00; rest=0:30-5:30;") == wanted
    assert named_spans({"rest": (30, 330), "deep-breathing": "6:00-11:00"}) == wanted
    with pytest.raises(ValueError, match="NAME=FROM-TO"):
        named_spans("0:30-5:30")


def test_a_comma_between_phases_separates_them():
    assert named_spans("a=0-1:40, b=1:40-3:20,c=200-300") == named_spans(
        "a=0-100;b=100-200;c=200-300"
    )
    assert named_spans("rest, supine=0-60") == (("rest, supine", 0, 60),)


@pytest.mark.parametrize("text", ["a=0-60 b=60-90", "a=0-60,5b=70-90", "a=0-60, 70-80, b=90-99"])
def test_no_name_holds_an_equals_sign(text):
    with pytest.raises(ValueError, match="put ; between"):
        named_spans(text)

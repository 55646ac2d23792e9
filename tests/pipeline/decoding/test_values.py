"""Times and amounts: read rightly, or refused with the setting that settles them."""

import pytest

from tests.support.commands import replay

pytestmark = pytest.mark.usefixtures("folder")


def two_rows(time="1", amount="", *later, **input):
    """A pair of transfers with these values, and unrelated rows below them."""
    rows = [f"A|B|{time}|{amount}", f"B|A|{time}|{amount}", *(f"X|Y|{row}" for row in later)]
    return replay("\n".join(["source|target|time|amount", *rows]), input=input)


def first(result):
    return result.alerts[0]["cycles"][0]["transactions"][0]


@pytest.mark.parametrize(
    ("text", "input", "expected"),
    [
        ("2024-03-13T09:30:00Z", {}, "2024-03-13T09:30:00Z"),
        ("2024-03-13 09:30", {}, "2024-03-13T09:30:00Z"),
        ("2024-03-13", {}, "2024-03-13T00:00:00Z"),
        ("2024-03-13T09:30:00.123456789+05:30", {}, "2024-03-13T04:00:00.123456Z"),
        ("2024-03-13 09:30:00 UTC", {"timezone": "Asia/Tokyo"}, "2024-03-13T09:30:00Z"),
        ("2024-07-13 09:30:00", {"timezone": "Europe/Berlin"}, "2024-07-13T07:30:00Z"),
        ("2024-10-27 02:30:00", {"timezone": "Europe/Berlin"}, "2024-10-27T00:30:00Z"),
        ("2024/03/13 09:30", {}, "2024-03-13T09:30:00Z"),
        ("13/03/2024 9:30", {}, "2024-03-13T09:30:00Z"),
        ("3/13/24 9:30 PM", {}, "2024-03-13T21:30:00Z"),
        ("03.04.2024 09:30", {}, "2024-04-03T09:30:00Z"),
        ("03/04/2024", {"date_order": "mdy"}, "2024-03-04T00:00:00Z"),
        ("13-Mar-2024", {}, "2024-03-13T00:00:00Z"),
        ("March 13, 2024 12:05 AM EST", {}, "2024-03-13T05:05:00Z"),
        ("Wed, 13 Mar 2024 09:30:00 +0100", {}, "2024-03-13T08:30:00Z"),
        ("20240313", {"time_format": "%Y%m%d"}, "2024-03-13T00:00:00Z"),
        ("1710322200", {}, "2024-03-13T09:30:00Z"),
        ("1710322200.72836", {}, "2024-03-13T09:30:00.728360Z"),
        ("1710322200123", {"time_unit": "ms"}, "2024-03-13T09:30:00.123000Z"),
        ("1710322200123457", {"time_unit": "us"}, "2024-03-13T09:30:00.123457Z"),
        ("-1.5", {"time_unit": "d"}, "1969-12-30T12:00:00Z"),
    ],
)
def test_times(text, input, expected):
    assert first(two_rows(text, **input))["time"] == expected


@pytest.mark.parametrize(
    ("text", "input", "expected"),
    [
        ("1e3", {}, 1000),
        ("6,000,000", {}, 6e6),
        ("1.234,56", {}, 1234.56),
        ("1'234.5", {}, 1234.5),
        ("1 234,5 EUR", {}, 1234.5),
        ("($12.50)", {}, -12.5),
        ("12,34,567.5", {}, 1234567.5),
        ("1,000", {"decimal": "."}, 1000),
        ("1,000", {"decimal": ","}, 1),
        ("1" + "0" * 30, {}, 1e30),
        ("NULL", {}, None),
    ],
)
def test_amounts(text, input, expected):
    assert first(two_rows("1", text, **input))["amount"] == expected


@pytest.mark.parametrize(
    ("time", "amount", "advice"),
    [
        ("03/04/2024", "", "is ambiguous: set input.date_order"),
        ("1", "1,000", 'is ambiguous: set input.decimal to "." for 1000, or to "," for 1'),
        ("1710322200123", "", "it looks like milliseconds, so set input.time_unit: ms"),
        ("2024-03-13 09:30 IST", "", "set input.timezone"),
    ],
)
def test_what_is_ambiguous_names_the_setting(time, amount, advice):
    result = two_rows(time, amount)
    assert result.status == 1
    assert advice in result.err


def test_a_value_far_down_the_file_settles_an_ambiguous_one():
    filler = ["01/01/2020|5"] * 80_000
    transaction = first(two_rows("03/04/2024", "1,000", *filler, "25/01/2020|2,5"))
    assert (transaction["time"], transaction["amount"]) == ("2024-04-03T00:00:00Z", 1)


@pytest.mark.parametrize(("time", "doubt"), [("20240313", "look like dates"), ("45364.5", "day numbers")])
def test_a_doubtful_time_is_warned_of_until_the_unit_is_set(time, doubt):
    assert doubt in two_rows(time).err
    assert "warning" not in two_rows(time, time_unit="s").err


def test_ids_that_a_spreadsheet_has_rounded_are_warned_of():
    assert "a spreadsheet rounded" in replay("source,target,time\n4.61169E+18,B,1\n").err

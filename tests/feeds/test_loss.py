import pytest

from epidrift.errors import InputError
from epidrift.feeds import guard_against_loss
from tests.feeds.builders import day, read, readings


def feed(places="abcd", days=range(100)):
    return "date,place,cases\n" + "".join(f"{day(n)},{place},{n % 5}\n" for place in places for n in days)


@pytest.fixture
def stored(tmp_path):
    table = read(tmp_path, feed(), location="place").table
    return table.groupby("location").agg(first=("start", "min"), last=("end", "max"), reports=("end", "size"))


@pytest.mark.parametrize(
    "content",
    [feed("a"), feed(days=range(70, 101)), feed(days=range(60)), feed(days=[*range(10), *range(90, 101)])],
    ids=["locations", "the start", "the end", "the middle"],
)
def test_a_sudden_loss_is_refused_unless_accepted(tmp_path, stored, content):
    with pytest.raises(InputError, match="accept_loss"):
        guard_against_loss(read(tmp_path, content, location="place"), stored)
    guard_against_loss(read(tmp_path, content, location="place", accept_loss=True), stored)


def test_growth_small_revisions_and_an_earlier_day_are_no_loss(tmp_path, stored):
    for content in (feed("abcde", range(101)), feed("abc"), feed(days=range(3, 98))):
        assert guard_against_loss(read(tmp_path, content, location="place"), stored) is None
    assert guard_against_loss(readings(tmp_path, feed(), location="place").as_of(day(10)), stored) is None

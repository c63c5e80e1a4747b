"""Surveillance files and URLs, read into one tidy table of observations."""

from epidrift.feeds.files.text import decode
from epidrift.feeds.loss import guard_against_loss
from epidrift.feeds.reading import Readings, read_feeds
from epidrift.feeds.settings import FeedSettings, InputSettings, PopulationSettings, SeriesSettings
from epidrift.feeds.surveillance import Surveillance

__all__ = [
    "FeedSettings",
    "InputSettings",
    "PopulationSettings",
    "Readings",
    "SeriesSettings",
    "Surveillance",
    "decode",
    "guard_against_loss",
    "read_feeds",
]

"""A caster's source table: the mount points that it has."""

import math
import re
from difflib import SequenceMatcher

from mhe_node.gnss.frames import Geodetic

# STR;name;place;format;details;carrier;systems;network;country;latitude;longitude;...
_STREAM = re.compile(rb"^STR;([\w.+-]{1,100});(?:[^;\n]*;){7}([^;\n]*);([^;\n]*);", re.MULTILINE)
_NUMBER = re.compile(rb" *[-+]?\d{1,3}(\.\d*)? *")
_SHOWN = 5

Mounts = dict[str, Geodetic | None]


def parse_table(table: bytes) -> Mounts:
    return {name.decode(): _place(lat, lon) for name, lat, lon in _STREAM.findall(table)}


def suggest(mounts: Mounts, wanted: str, rover: Geodetic | None) -> str:
    """Those nearest to the rover, or else to the name that was `wanted`."""
    if rover and (places := {name: place.ecef() for name, place in mounts.items() if place}):
        here = rover.ecef()
        nearest = sorted((math.dist(here, place), name) for name, place in places.items())[:_SHOWN]
        return "the nearest are " + ", ".join(f"{name} ({metres / 1000:.0f} km)" for metres, name in nearest)
    alike = sorted(mounts, key=lambda name: -SequenceMatcher(None, name.upper(), wanted.upper()).quick_ratio())
    return "the nearest by name are " + ", ".join(alike[:_SHOWN]) if alike else "it lists none"


def _place(lat: bytes, lon: bytes) -> Geodetic | None:
    """Networks of virtual stations state zeros."""
    is_stated = _NUMBER.fullmatch(lat) and _NUMBER.fullmatch(lon) and (float(lat) or float(lon))
    return Geodetic(float(lat), float(lon), 0.0) if is_stated else None

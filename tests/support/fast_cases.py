"""A fast model that trains in seconds: MOPITT behind a filter that is three lines of CO wide."""

import functools

import instruments
import lblrt

CHANNELS = ("5A", "5D", "7A", "7D")
GASES = ("H2O", "CO", "N2O", "CO2", "N2", "O2")


def narrow_mopitt():
    return instruments.load("mopitt", filters={"thermal": {"centre": 2169, "width": 10}}, channels=CHANNELS)


@functools.cache
def narrow_model():
    return narrow_mopitt().fast_model(scenes=90, cache=False)


def air(name="us_standard"):
    return lblrt.standard_atmosphere(name).only(*GASES)

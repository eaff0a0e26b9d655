import numpy as np
import pymap3d
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mhe_node.gnss.frames import Geodetic


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 40_000))
def test_agrees_with_pymap3d(lat, lon, height):
    place = Geodetic(lat, lon, height)
    assert_allclose(place.ecef(), pymap3d.geodetic2ecef(*place), rtol=0, atol=1e-3)
    assert_allclose(Geodetic.from_ecef(place.ecef()).ecef(), place.ecef(), rtol=0, atol=1e-3)
    assert_allclose(place.enu_from_ecef() @ np.array([1, 2, 3]), pymap3d.ecef2enuv(1, 2, 3, lat, lon), atol=1e-9)

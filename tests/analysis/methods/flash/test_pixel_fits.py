import numpy as np
import pytest
from flash_movies import SETUP, pocket_movie, recording

from photherm.analysis import analyze

# Gaps of air cut out of the first layer, which both methods can describe.
ZONES = [(1e-3, 0.0), (8e-4, 0.008), (5e-4, 0.02)]


@pytest.mark.parametrize("method", ["flash-bayes", "flash-asymptotic"])
def test_each_pixel_carries_its_own_rise_and_a_fit_that_follows_it(method):
    time, frames, labels = pocket_movie(zones=ZONES)
    frames[:, 0, 0] = frames[0, 0, 0]
    data = analyze(method, recording(time, frames), SETUP | {"gap_conductivity": 0.025}).data
    measured, fitted = data["pixel_measured"].to_numpy(), data["pixel_fitted"].to_numpy()
    rise = 0.01 * (frames[:, 5, 20] - frames[time < 0, 5, 20].mean())
    assert measured[:, 5, 20] == pytest.approx(np.interp(data["pixel_time"], time, rise), abs=0.07)
    residuals = (measured - fitted)[:, labels > 0]
    assert np.sqrt(np.mean(residuals**2)) < 0.02  # the noise of one frame
    assert np.isnan(fitted[:, 0, 0]).all()
    assert (measured[:, 0, 0] == 0).all()

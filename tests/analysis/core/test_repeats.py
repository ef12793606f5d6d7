from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from photherm.analysis import InputError, Result, Value
from photherm.analysis.core.repeats import combine


def shot(depths, regions=(1, 2), flags=(0, 0)):
    maps = {"depth": depths, "depth_std": [0.5] * 2, "depth_noise": [0.4] * 2, "region": regions}
    maps["flag"] = np.array(flags, np.uint8)
    values = {
        f"region_{region}_depth": Value(depth, 0.2, "m", {"paint": 0.3})
        for region, depth in zip(regions, depths, strict=True)
    }
    data = xr.Dataset({name: (("y", "x"), np.array([row])) for name, row in maps.items()})
    return Result("method", values, data)


def test_noise_averages_out_and_what_is_shared_does_not():
    mean = combine([shot([1.0, 5.0]), shot([1.1, 5.0]), Result("method", failure="no flash")])
    value = mean.values["region_1_depth"]
    assert (value.value, value.noise) == pytest.approx((1.05, 0.2 / np.sqrt(2)))
    assert value.inputs == {"paint": 0.3}
    assert float(mean.data["depth_std"][0, 0]) == pytest.approx(np.sqrt(0.3**2 + 0.4**2 / 2))
    assert mean.warnings == ("This is the mean of 2 of 3 shots. The curves are the first one's.",)


def test_regions_are_matched_by_their_place():
    mean = combine([shot([1.0, 5.0]), shot([1.0, 5.0], regions=(2, 1))])
    assert mean.values["region_2_depth"].value == 5


def test_a_pixel_counts_only_where_it_is_not_flagged():
    shots = [shot([1.0, 5.0]), shot([1.0, 5.0], flags=(0, 8)), shot([9.0, 5.0], flags=(8, 8))]
    data = combine(shots).data
    assert float(data["depth"][0, 0]) == 1
    assert data["flag"].to_numpy().tolist() == [[0, 8]]


def test_shots_that_disagree_are_named_and_widen_the_uncertainty():
    mean = combine([shot([1.0, 5.0]), shot([5.0, 5.0])])
    assert mean.values["region_1_depth"].noise == pytest.approx(2)
    assert "on region_1_depth." in mean.warnings[1]


def test_results_of_different_methods_are_refused():
    with pytest.raises(InputError, match="one method"):
        combine([shot([1.0, 5.0]), Result("other")])


def without_second_region():
    found = shot([1.0, 5.0], regions=(1, 0))
    return replace(found, values={"region_1_depth": found.values["region_1_depth"]})


def test_a_region_that_the_first_shot_missed_is_kept():
    mean = combine([without_second_region(), shot([1.0, 5.0]), shot([1.0, 5.2], regions=(2, 1))])
    assert mean.values["region_2_depth"].value == pytest.approx(5.1)
    assert not mean.values["region_2_depth"].flag
    assert mean.data["region"].to_numpy().tolist() == [[1, 2]]
    assert "Only shots 2 and 3 give region_2_depth." in mean.warnings[1]


def test_a_region_that_most_shots_missed_is_flagged():
    mean = combine([shot([1.0, 5.0]), without_second_region(), without_second_region()])
    assert mean.values["region_2_depth"].flag == "from only 1 of 3 shots"
    assert not mean.values["region_1_depth"].flag


def test_a_value_says_which_shots_it_rests_on():
    spoilt = shot([1.0, 9.0])
    spoilt.values["region_2_depth"] = Value(9.0, 0.2, "m", flag="saturated")
    mean = combine([Result("method", failure="dark"), shot([1.0, 5.0]), spoilt, shot([1.0, 5.0])])
    assert mean.values["region_2_depth"].value == 5
    assert "Only shots 2 and 4 give region_2_depth." in mean.warnings[1]


def test_every_shot_s_warnings_are_kept_once():
    said = [["All."], ["All.", "Some.", "One."], ["Some.", "All."]]
    mean = combine([shot([1.0, 5.0]).annotated(warnings) for warnings in said])
    assert mean.warnings[1:] == ("All.", "Shots 2 and 3: Some.", "Shot 2: One.")


def test_maps_that_are_not_averaged_do_not_pass_for_a_mean():
    bare = Result("method", data=shot([1.0, 5.0]).data[["depth", "flag"]])
    assert "maps are the first shot's" in combine([bare, bare]).warnings[1]


def test_a_map_is_flagged_where_it_mixes_a_region_with_the_background():
    for depth, flagged in ((5.1, False), (9.0, True)):
        data = combine([without_second_region(), shot([1.0, depth]), shot([1.0, depth])]).data
        assert (data["flag"].to_numpy() > 0).tolist() == [[False, flagged]]

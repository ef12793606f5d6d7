import pytest

from photherm.analysis import InputError
from photherm.devices import LimitError
from photherm.profiles.bench.file import load_bench


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lmap": {}}, "unknown section 'lmap'; did you mean 'lamp'"),
        ({"lamp": {"energy": -5}}, r"\[lamp\]: energy = -5"),
        ({"lamp": {"line": None}}, "line is missing"),
        ({"camera": {"source": {"widht": 3}}}, "source: unknown setting 'widht'"),
        ({"camera": {"source": {"kind": "simualted"}}}, "did you mean 'simulated'"),
        ({"setup": {"heatloss": 3}}, "did you mean 'heat_loss'"),
        ({"simulation": {"sample": {"heat_loss": -1}}}, "simulation.sample.heat_loss"),
    ],
)
def test_a_bad_bench_file_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        load_bench("flash", change)


@pytest.mark.parametrize(
    ("line", "message"), [("port0/line0", "both wired"), ("port1/line0", "cannot clock")]
)
def test_impossible_wiring_is_refused(open_session, line, message):
    with pytest.raises(LimitError, match=message):
        open_session("flash", {"lamp": {"line": line}})

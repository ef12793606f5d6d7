"""An argument of the wrong kind is taken if its meaning is plain, or else refused in one line."""

from types import SimpleNamespace

import numpy as np
import pytest
from benches import record
from bluesky.plan_stubs import close_run, open_run

from photherm.analysis import InputError, Layer, Recording, Result, analyze, combine, export
from photherm.analysis.models import Stack
from photherm.plans import flash
from photherm.profiles import Session

STEEL = Layer(material="steel", thickness="2 mm")
CURVE = Recording.from_arrays([0, 1], [0, 1])
SHOT = {"duration": 2, "frame_rate": 20}


def refused(call, *arguments, words, **options):
    with pytest.raises(InputError, match=words) as refusal:
        call(*arguments, **options)
    assert "\n" not in str(refusal.value)


def test_metadata_that_has_a_meaning_is_checked_however_it_is_given(bench):
    def shoot(md=None, **metadata):
        bench.RE(flash(bench.camera, bench.lamp, **SHOT, md=md), **metadata)

    documents = record(bench)
    for key, value in [
        *{"time": "noon", "uid": "a", "scan_id": "a", "setup": "bench A", "methods": 5}.items(),
        *{"plan_args": "x", "hints": "x"}.items(),
        *{"photherm_format": 9, "vendor_camera": "FLIR", "data_session": 3}.items(),
        *{"data_groups": "a", "projections": 1, "hints": {"dimensions": 1}}.items(),
    ]:
        refused(shoot, {key: value}, words=key)
        refused(shoot, **{key: value}, words=key)
    refused(shoot, methods="by hand", words="unknown method 'by hand'")
    refused(bench.label, vendor_camera="FLIR", words="vendor_camera")
    assert not documents
    assert not bench.world.emulators["lamp"].flashes().size
    bench.RE([*open_run({"scan_id": 7, "plan_name": "mine", "series": 3}), *close_run()])
    assert bench.data.runs()[0].start["scan_id"] == 7


def test_methods_may_be_one_name_or_none(bench):
    devices = bench.camera, bench.lamp
    bench.RE(flash(*devices, **SHOT, methods=None))
    bench.RE(flash(*devices, **SHOT, md={"methods": None}))
    bench.RE(flash(*devices, **SHOT), methods="pct", simulated=True, run_uid="mine")
    assert [run.start["methods"] for run in bench.data.runs()] == [[], [], ["pct"]]
    assert bench.result.method == "pct"
    header = SimpleNamespace(start=bench.data.runs()[-1].start)  # as the catalog gives it
    assert analyze("pct", header).provenance["run"] == header.start["uid"]
    for methods in (5, [["pct"]], {"pct": 1, 2: 3}):
        refused(bench.RE, flash(*devices, methods=methods), words="methods must be a name")


def test_a_setting_cannot_be_assigned_and_the_advice_works():
    with pytest.raises(InputError, match="Layer cannot be changed") as refusal:
        STEEL.thickness = "3 mm"
    copy = eval(str(refusal.value).split("copy with ")[1], {"Layer": Layer, "old": STEEL})
    assert copy == Layer(material="steel", thickness="3 mm")
    refused(delattr, STEEL, "thickness", words="Layer cannot be changed")
    refused(setattr, STEEL, "thicknes", 1, words="did you mean 'thickness'")
    refused(setattr, STEEL, "material", "brass", words=r"Layer\(material='brass', ")


def test_a_stack_takes_one_layer_tables_and_units():
    table = {"material": "steel", "thickness": "2 mm"}
    assert Stack(STEEL, heat_loss="10 W/m^2/K") == Stack(table, heat_loss=10)
    pair = Stack([STEEL, table], "1 cm^2*K/W")
    np.testing.assert_allclose(
        pair.response([0.1, 1], duration="5 ms"),
        Stack([STEEL, STEEL], [1e-4]).response([0.1, 1], duration=0.005),
    )


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("layer 1", lambda _: Stack(5)),
        ("layer 1: thickness is missing", lambda _: Stack("steel")),
        ("heat_loss: '2 mm' cannot be converted", lambda _: Stack(STEEL, heat_loss="2 mm")),
        ("by name", lambda _: Layer("steel", "2 mm")),
        ("unknown rear", lambda _: Stack(STEEL, rear=1)),
        ("times must be", lambda _: Stack([STEEL]).response("1 s")),
        ("one method", lambda _: analyze(["flash-slab"], CURVE)),
        ("one method", lambda _: analyze(CURVE, "flash-slab")),
        ("unknown section 1", lambda folder: Session(data=folder, overrides={1: 2})),
        ("overrides must be", lambda folder: Session(data=folder, overrides="camera")),
        ("cannot name", lambda folder: Session(data=folder, overrides={"devices": {1: {}}})),
        ("bench must be", lambda folder: Session({"camera": {}}, folder)),
        ("list of results", lambda _: combine(Result("tsr"))),
        ("list of results", lambda _: combine(["a", "b"])),
        (r"export\(source, path\)", lambda folder: export(folder / "a.csv", Result("tsr"))),
        ("a recording, a result", lambda folder: export([1], folder / "a.csv")),
        ("folder must be", lambda _: Result("tsr").save(None)),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(words, call, tmp_path):
    refused(call, tmp_path, words=words)

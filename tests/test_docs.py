"""The manual's examples run, its links lead somewhere, and it names every setting."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
from benches import small_flash

from photherm.analysis.inputs.settings import Settings
from photherm.analysis.methods.registry import all_methods, setup_keys
from photherm.profiles.bench.file import Simulation, load_bench
from photherm.profiles.bench.instruments import INSTRUMENTS
from photherm.profiles.bench.instruments.camera import SOURCES
from photherm.profiles.bench.ophyd_device import OphydDevice
from photherm.simulators.core.sample import SAMPLES

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
# The demos' tests film at full size; here fewer pixels or frames do.
CHEAPER = {"flash": small_flash(), "spots": {"camera": {"frame_rate": 50}}}


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page, text in sorted(PAGES.items())
        for number, code in enumerate(re.findall(rf"```{language}\n(.*?)```", text, re.S), 1)
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_an_example_runs_and_no_analysis_fails(code, tmp_path, monkeypatch, caplog, dry_run):
    def cheaper(bench, overrides, **options):
        return load_bench(bench, overrides or CHEAPER.get(bench), **options)

    monkeypatch.setattr("photherm.profiles.session.session.load_bench", cheaper)
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(code, "utf-8")
    names = runpy.run_path(str(tmp_path / "example.py"), run_name="__main__")
    for test in (names[name] for name in names if name.startswith("test_")):
        test(dry_run)
    if "inject(" not in code:
        assert not [r.getMessage() for r in caplog.records if r.levelname == "ERROR"]


@pytest.mark.parametrize("code", blocks("toml"))
def test_an_example_file_has_only_known_sections_and_settings(code):
    sections = {*INSTRUMENTS, "devices", "simulation", "tiled", "zmq"}
    assert tomllib.loads(code).keys() <= {*sections, *setup_keys()}


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_heading_and_the_readme_lists_every_page():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!https:)([^)#:]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(PAGES[target]), (page.name, name, anchor)
        assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[ROOT / "README.md"]


def keys(kind):
    """Yield the keys of a table and of those within it."""
    if isinstance(kind, type) and issubclass(kind, Settings):
        for name, field in kind.model_fields.items():
            yield name
            yield from keys(field.annotation)
    for inner in getattr(kind, "__args__", ()):
        yield from keys(inner)


def test_every_setting_is_in_the_manual():
    tables = [Simulation, *(method.setup_class for method in all_methods().values())]
    tables += [OphydDevice, *INSTRUMENTS.values(), *SOURCES.values(), *SAMPLES.values()]
    manual = "".join(PAGES.values())
    named = set(re.findall(r"`(\w+)[` ]", manual))
    named |= {f"{name}_std" for name in re.findall(r"`(\w+)` ±", manual)}
    assert sorted({key for table in tables for key in keys(table)} - named) == []

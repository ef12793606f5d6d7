"""A startup module for bluesky-queueserver. Importing it connects the bench.

The variables PHOTHERM_BENCH and PHOTHERM_DATA name the bench and its data folder.
"""

from photherm.analysis.runs.known_folders import default_data as _default_data
from photherm.profiles.session.session import Session as _Session
from photherm.profiles.shell import namespace as _namespace

globals().update(_namespace.bench_names(_Session(_namespace.default_bench(), _default_data())))

"""What an exported recording says of itself, so that it opens again as it was."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from photherm.analysis.core.recording import Recording
from photherm.analysis.formats.movie import Movie

LABEL = "photherm_recording"


def label(recording: Recording) -> dict[str, Any]:
    """Return all but the frames and their times."""
    return {
        LABEL: 1,
        "unit": recording.unit,
        "setup": dict(recording.setup),
        "warnings": list(recording.warnings),
        "provenance": {"exported_from": recording.source, **recording.provenance},
    }


def labelled(movie: Movie, text: object) -> Movie:
    """Apply a label in JSON, if that is what ``text`` is."""
    if not isinstance(text, str) or not text.startswith(f'{{"{LABEL}"'):
        return movie
    stated = json.loads(text)
    stamps = np.array(stated["time"], float)[: movie.count] if "time" in stated else movie.stamps
    if stamps is not None and stamps.shape != (movie.count,):
        raise ValueError("it has fewer times than frames")
    return replace(
        movie,
        unit=str(stated["unit"]),
        stamps=stamps,
        setup=dict(stated["setup"]),
        provenance=dict(stated["provenance"]),
        warnings=(*map(str, stated["warnings"]), *movie.warnings),
    )

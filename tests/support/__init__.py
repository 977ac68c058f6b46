"""What tests and benchmarks share."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MEASURED = ROOT.parent / "shared" / "data"


def measured_file(name):
    """The path of a measured file. A test is skipped where that file is absent."""
    import pytest

    if not (MEASURED / name).exists():
        pytest.skip(f"the measured file {name} is not in ../shared/data")
    return MEASURED / name

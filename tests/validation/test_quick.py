"""The quick studies of the accuracy page are tests."""

import pytest
from validation.run import studies

from fluorobayes._catalogue import ENTRIES


def group_of(name):
    """The process that has this science's kernels already."""
    module = name.split(".")[0]
    return pytest.mark.xdist_group(ENTRIES[module].module if module in ENTRIES else module)


QUICK = [pytest.param(s, id=n, marks=group_of(n)) for n, s in studies().items() if s.is_quick]


@pytest.mark.parametrize("study", QUICK)
def test_every_row_holds(study):
    rows = list(study())
    assert rows and [row.cells() for row in rows if not row.holds] == []

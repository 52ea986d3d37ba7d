import os

import pytest

from signcem.numerics.errors import SigncemWarning
from signcem.pipeline.clusters.connection import in_process


def test_report_holds_the_tasks(tmp_path):
    with in_process(progress=False, report=tmp_path / "report.html") as client:
        client.submit(abs, -1, key="modes-0").result()
    assert "modes-0" in (tmp_path / "report.html").read_text()


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
@pytest.mark.slow
def test_report_that_cannot_be_saved_does_not_fail_the_work():
    with (
        pytest.warns(SigncemWarning, match="not saved"),
        in_process(progress=False, report="/dev/full") as client,
    ):
        client.submit(abs, -1).result()

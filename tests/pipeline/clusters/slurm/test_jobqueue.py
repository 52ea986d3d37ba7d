import pytest

from tests.samples import slow

from ..support import job


@pytest.mark.parametrize("call", [slow("load()"), "ThreadPoolExecutor().submit(load).result()"])
def test_slurm_settings_load_on_any_thread_and_leave_ctrl_c_alone(python, call):
    program = f"""
from concurrent.futures import ThreadPoolExecutor
from signal import SIGINT, getsignal
from signcem.pipeline.clusters.config import load_config
handler, load = getsignal(SIGINT), lambda: load_config({job()})
{call}
print(getsignal(SIGINT) is handler)
"""
    assert python("-c", program).communicate() == ("True\n", "")

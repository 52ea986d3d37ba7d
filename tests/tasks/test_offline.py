"""A task may run twice, and may outlive its build."""

import pytest

from signcem import StoreError
from signcem.storage.layout import BASIS, STAGES
from signcem.storage.store import Store
from signcem.tasks.offline import run_tile

from ..samples import AWKWARD, assert_same_store, edited, expects_doubts, first, stamps

TILE = (0, 1)


def task(path, stage):
    """The arguments that a build of the store's present σ gives to `run_tile`."""
    digests = Store.open(path).completed()[0].digests
    return path, digests.whole, False, stage, TILE, digests.of(stage, TILE)


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
def test_task_writes_only_its_own_chunks_and_may_run_again(stage, copy, pristine):
    (copy / f"records/c.{stage.number}.0.1.0").unlink()
    before = stamps(copy)
    run_tile(*task(copy, stage))
    after = stamps(copy)
    written = [path for path in after if path.is_file() and after[path] != before.get(path)]
    own = [f"{name}/c.0.1*" for name in stage.arrays] + [f"records/c.{stage.number}.0.1.0"]
    own += ["interiors/c.0.2.*", "interiors/c.1.2.*"] if stage == BASIS else []
    assert sorted(written) == sorted(file for pattern in own for file in copy.glob(pattern))
    run_tile(*task(copy, stage))
    assert stamps(copy) == after
    assert_same_store(copy, pristine)


@expects_doubts
@pytest.mark.parametrize("stage", first(2, STAGES), ids=lambda stage: stage.name)
def test_task_of_an_earlier_build_writes_nothing(stage, copy, build):
    late = task(copy, stage)
    build(edited(), copy, **AWKWARD)
    before = stamps(copy)
    with pytest.raises(StoreError, match="Another build has taken over"):
        run_tile(*late)
    assert stamps(copy) == before

"""Check that each worker has our version of signcem and sees the store."""

from pathlib import Path

from distributed import Worker, WorkerPlugin

from ... import __version__


def vetting_plugin(topic: str, store: Path) -> WorkerPlugin:
    """A plugin that logs to `topic` what is wrong with a worker.

    Dask sets it up on the present workers, and on each later one before its first task. The
    class is local so that it is pickled by value, and runs where signcem is missing.
    """
    version, directory = __version__, str(store)

    def fault() -> str | None:
        try:
            import signcem
        except ImportError as error:
            return f"cannot import signcem ({error}). Install signcem {version} on the workers."
        if (theirs := getattr(signcem, "__version__", "unknown")) != version:
            return f"has signcem {theirs}, but this is {version}. Install the same on both."
        try:
            Path(directory, "zarr.json").stat()
        except OSError as error:
            return (
                f"cannot see the store {directory} ({error.strerror}). "
                "Put the store on a file system that every worker shares, under the same path."
            )
        return None

    class Vetting(WorkerPlugin):
        async def setup(self, worker: Worker) -> None:
            if found := fault():
                message = f"The worker at {worker.address} {found}"
                await worker.scheduler.log_event(topic=topic, msg=message)

    return Vetting()

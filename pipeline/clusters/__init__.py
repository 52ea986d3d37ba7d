"""Where tasks run: worker processes here, SLURM jobs, or a scheduler that already runs.

Start with `execution`, which imports no Dask until there is a task. `connection` starts or reaches
a cluster, `executor` submits tasks to it, and `watch` waits for them.
"""

# Where tasks run:  signcem run square --cluster cluster.yaml
# The workers build and solve, and the calling process only directs.
# docs/clusters.md describes every key.

cluster: local
# workers: 4                  # worker processes; the default is one per core
# tls: false                  # lets anyone on this machine connect, and run code as you

# For SLURM, replace the lines above with these.
#
# cluster: slurm
# jobs: 8                     # jobs to keep running
# jobqueue:
#   slurm:                    # dask-jobqueue's own keys
#     queue: debug
#     cores: 4                # of one job
#     processes: 4            # workers in one job; the default is one per core
#     memory: 16GB            # of one job
#     walltime: "01:00:00"
#     # account: my-project
#     # interface: ib0        # a network that the login and compute nodes share
#     # job-script-prologue: ["module load python"]

"""What users call: the API, the task graph, clusters, the command line and the studies."""

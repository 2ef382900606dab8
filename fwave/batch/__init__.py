"""Recordings to result folders: a job, the pool, the cluster, and where results go."""

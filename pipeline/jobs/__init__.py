"""The work that runs on a worker. Each job leaves its result on shared storage."""

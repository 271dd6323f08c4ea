"""Jobs are the work that runs on the workers. Each leaves its result on shared storage."""

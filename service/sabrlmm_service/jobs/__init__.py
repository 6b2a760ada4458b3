"""Calibrations and simulations as background jobs. The API accepts one through `intake.py`,
`queues.py` prompts the workers, and `worker.py` leases each task for `tasks.py` to perform."""

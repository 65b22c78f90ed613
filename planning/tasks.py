"""The workers' jobs. A message carries only a row's id, because the row is the truth."""

import dramatiq

for queue_name in ("searches", "short"):
    dramatiq.get_broker().declare_queue(queue_name)

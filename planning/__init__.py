"""The Django app: patients, runs and plans, as pages, an API and worker jobs."""

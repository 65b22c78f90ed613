"""The processes of `bao serve`: PostgreSQL, the site and a worker for each queue."""

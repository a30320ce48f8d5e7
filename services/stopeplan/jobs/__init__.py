"""Durable jobs: what the database holds, the DBOS queues, and the processes that read, solve and export."""

"""The gRPC server: thin servicers over `stopeplan.jobs`, and the guards round them. It loads no solver."""

import os

# Read when gRPC loads. Workers are spawned, never forked, and gRPC's own log is not structured.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

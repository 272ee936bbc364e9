"""What the command line can do, one module a command.

A module has `add_flags(parser)`, `is_requested(args)` and `run(args)`, which gives the exit code.
It imports nothing heavy at the top, so that `--help` answers at once.
"""

"""What the command line can do, one module a command.

A module has `add_flags(parser)`, `is_requested(args)` and `run(args)`, which gives the exit code.
Its first flag is the command's name. `SHARED_FLAGS` lists the flags of common.py that it uses, and
the others are refused. It imports nothing heavy at the top, so that `--help` answers at once.
"""

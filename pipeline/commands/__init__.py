"""The command line. Arguments come in; printed results and an exit status go out.

`arguments/` has each command's flags and entry point. The work of `run` is in service/, and that of `scan`
and `verify` in offline/. The other commands have a module here.
"""

"""The command line. Modules here import their work inside the command, so that `--help` is quick."""

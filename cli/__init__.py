"""The command line. Its commands and options are made from the jobs in `core/contract`."""

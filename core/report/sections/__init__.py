"""The sections of the report. None knows of another, so each method can list its own.

A section is a function from `Facts` to a `Section`, or to None if it has nothing to say.
"""

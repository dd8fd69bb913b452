"""The code behind the commands in scripts/.

It runs before anything is installed, so it imports the standard library alone.
"""

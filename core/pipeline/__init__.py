"""What a run of any method does. Start with `run.py`, which tells it from top to bottom.

A method opens its inputs (`opening.py`) and hands over a `Plan` and a function that
scores the scene (`scoring.py`). `finishing.py` turns the scores into changes, and does it again
for `refine`. `method.py` holds all else that differs between methods. `training.py` and
`counting.py` are the commands `train` and `count`.
"""

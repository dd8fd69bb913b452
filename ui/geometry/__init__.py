"""What mending does to an outline, without widgets. Shapes are in metres, on the ground.

Points are complex numbers, and directions are radians. `px` is the size of a pixel of the screen.
"""

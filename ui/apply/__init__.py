"""Writing the accepted changes into the user's own layer, through its edit buffer.

The engine plans (`planning.py`), the edits become one undo step (`writing.py`), and the user's Save
commits them (`saving.py`). `preview.py` is the dialog.
"""

"""Reading tables as people save them, by three rules.

1. A column or row is left out only when its values show that it is no reading. A name, or the
   first part of a file, can raise a doubt, but decides nothing.
2. Where two readings of a file are both plausible, the reader raises a Doubt that holds both.
3. Advice is printed only after it has been tried on the file, which cli/_table_input.py does.

A file becomes a Grid of cells (_formats, _text, _array). Its columns are then sorted into nodes
and labels (_columns, _roles), and the nodes' numbers are stored as a Table (_table).
"""

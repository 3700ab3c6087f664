"""What all readers of text share: lines, numerals, cells, and one column of a table.

Nothing here knows what a file is about. `traffic` and `formats` give the values their meaning.
"""

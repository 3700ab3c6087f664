"""One module for each format of chain file, on shared machinery and `markovq.reading`.

A reader cuts a `Text` into `Words` and hands back `Entries`, which `entries.checked_chain` turns
into a chain. A writer yields the pieces of each file's text.
"""

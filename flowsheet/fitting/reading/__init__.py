"""From a file as someone saved it to `Data`.

`sources` opens it as sheets of `cells`, `layout` finds the table and its `headings`, `clock` finds
the time, and `series` puts the columns of numbers on it.
"""

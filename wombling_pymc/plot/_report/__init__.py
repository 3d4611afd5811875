"""One HTML page with a map to explore, which needs no network and no other file.

Everything that comes from the data is either escaped, or travels as JSON which the page's script
only ever writes as text.
"""

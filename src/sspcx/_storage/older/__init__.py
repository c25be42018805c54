"""All that serves what older releases have stored. It is imported only to read such data.

Each reader takes the results out of its format, as JSON data of the present one. None reads working
state, and none knows a class of the search, so a change to the search leaves them as they are.
"""

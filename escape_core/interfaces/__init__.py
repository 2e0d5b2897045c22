"""The small interfaces of which a `Problem` is made, each with one job."""

"""Says which of a view's servers a request may have, and puts them in order. Nothing here writes.

pool.py          Available servers as they stand at one moment, as arrays or one by one.
eligibility.py   The one definition of a server that a request may have.
by_distance.py   Ranks by straight line and price. Every other ranking starts from this one.
shortlists.py    Makes the shortlists of plain requests, inside the write queue.
by_time.py       Ranks one request's best servers again, by a travel that does not follow distance.
widening.py      Times more servers until a choice by time is safe.
rates.py         Measures the seconds that a metre takes, to weigh a price or a distance against a time.
"""

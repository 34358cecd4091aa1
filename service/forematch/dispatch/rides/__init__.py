"""Rides: journeys that the service sees through. Each offer of one is an ordinary request.

calls.py       What clients do: book, take a step, amend, hand over and read.
timers.py      Fires a session's timers on a real or a manual clock, and does the duties that fall due.
rounds.py      The duty that offers waiting rides to servers.
waiting.py     Turns a waiting ride into a request, and says why one has to wait on.
priorities.py  What a ride's waiting is worth, when there are too few servers for all.
matching.py    The strategy that matches a round's rides together.
reviews.py     Says when it is time to look for a booking's driver.
road_times.py  Has a router time the rides that have been offered.
orders_job.py  The duty that turns moves into orders for drivers, in a solver process.
steadiness.py  Decides which moves are worth an order, and sees who follows them.
"""

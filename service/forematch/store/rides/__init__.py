"""Rides as they are stored, and the operations on them. lua/lib/rides has the script's side.

codes        The numbers by which the two sides name statuses, steps, lists and duties.
state        A session's rules for rides, and its counts of them.
records      A ride's record.
notices      The records of the events about stops and moves.
operations   Book, amend and take a step in a ride, and note what a round has found.
timers       Fire timers, claim duties and finish them.
orders       Tell idle servers where to drive, and remember that.
news         What a call tells its worker of timers and for the metrics.
reminders    The directory's reminders, by which a timer outlives the worker that set it.
reading      Read rides and stops.
"""

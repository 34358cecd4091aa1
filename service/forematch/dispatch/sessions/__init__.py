"""A session's life, apart from its requests and its fleet.

specs.py         Turns the body of a creation into a *spec*: checked as a whole, with every default settled.
outliers.py      Words the warning about locations that lie far from the rest.
creation.py      Claims the id, and sees the creation through. `building.py` is its job.
catalogue.py     Reads, lists and deletes sessions, and erases those that have expired.
showing.py       A session as the API shows it, with `certificate.py` and the count from `available.py`.
reports.py       Serves a session's report. `hindsight.py` is its job.
"""

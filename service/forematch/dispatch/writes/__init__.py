"""The way from a worker to the script that decides. Every request and change to a fleet goes through here.

queue.py     The write queue. It admits operations, and keeps one or two calls under way for each session.
backlog.py   One session's operations in that queue, and which of them go into the next call.
calls.py     One call: it ranks the plain requests, sends all, and deals with the reason for a halt.
"""

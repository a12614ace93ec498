"""Background jobs: accepting them, sharing their steps among workers, and keeping their results.

A *step* is what one worker runs at a time: one numbered *part* of a job, or the *finishing step*
that makes its result. A *whole* job has no parts. A worker holds a *lease* on its step, which
expires unless it is renewed, so that another can take over from a worker that died.
"""

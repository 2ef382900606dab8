"""The rate and the gaps of samples that are not numbered, in a stream or in a file.

`rate` judges the first timestamps and chooses a rate. A `Timeline` then numbers the samples, with
`repeats`, `gaps` and `retime`. `Timekeeper` drives both for a live stream, and `RecordedStream`
for a file, which can also look ahead for a `backlog` and follow a device's `counter`. Without
timestamps, only `arrivals` are left to go by.
"""

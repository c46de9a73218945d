"""What the server and the nodes say to each other, little-endian.

A Notice is the attachment of each grant. A Hello is a node's answer when it is polled. Each tells
its sender's whole state anew, so one that is lost or repeated does no harm. Both start with the
version, and both readers raise ValueError for anything unsound.
"""

"""Users' own vectors over the link: a server, and nodes that call all-reduce.

docs/architecture.md follows one value through it. Each folder imports only those above it, and
`server` and `node` never import each other.

    messages   what goes over the link. A change to it raises VERSION in messages/fields.py
    coding     what both ends work out alike: a round's plan, its quantizers and masks, and the
               result from its sums
    way_back   sending a *download*, which is a plan or the sums, from the server to all nodes
    server     who is in which round, and what each frame carries
    node       a node's calls, and their numbers
    daemon     `sumcomp node`, which makes calls for other programs
    flowgraph  the All-Reduce blocks, which each run a host inside a user's flowgraph

A *round* is one sum of the nodes' vectors, and an *attempt* is one try at it. Each attempt has a
random identity, which seeds the check of every block, so words of different attempts cannot add up.
A *block* is a run of words with one check. The *job* is the function, the range and the bits. A
node learns from its *verdict* in a notice whether its offer is taken. If shapes or labels differ,
server/mismatch.py finds the first difference, by the questions of messages/probes.py.

The link's thread must keep its lead time. So long work, such as reading values or making a result,
stays in the other threads, and a frame of twelve blocks or more is decoded there too. Those threads
sleep on changes.py. A VectorNode has no daemon: the user's own thread moves its call on, in
node/host.py, and a block has the thread of flowgraph/host_block.py in that place. The state
machines have no threads or clocks of their own, so tests run them in virtual time.

Other kinds of round:

- In the default precision, server/growing_result.py sends the sums back before they are final, and
  the small values are summed again, as coding/refinement.py and vectors/_ladder.py say.
- A maximum, a minimum or a median takes a sum for each pass of vectors/_ranks.py, whose digits
  server/rank_search.py keeps.
- A compressed mean is a step of several rounds (common/parts.py), which the client's
  _averaging_step.py makes. Its maths is in the client's _compression.
- With a live server, node/feed.py offers a block's input through node/live_readings.py, and
  server/live_rounds.py takes the place of server/rounds.py.
"""

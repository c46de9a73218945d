id: sumcomp_ring_quantizer
label: SumComp Ring Quantizer
category: '[SumComp]/2 Stage by stage'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: code
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("1 <= num_nodes <= code.max_nodes",
  "The number of nodes must be from 1 to {code.max_nodes} for this code, not {num_nodes}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.ring_quantizer(${code}, ${num_nodes})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"

documentation: |
  Moves each sample to the nearest point that the nodes' symbols can add up to. The decoder does not need it; it is for looking at that point.

  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.

file_format: 1

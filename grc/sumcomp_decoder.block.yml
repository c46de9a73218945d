id: sumcomp_decoder
label: SumComp Decoder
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
  dtype: int

asserts:
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("1 <= num_nodes <= code.max_nodes",
  "The number of nodes must be from 1 to {code.max_nodes} for this code, not {num_nodes}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.decoder(${code}, ${num_nodes})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"

documentation: |
  Samples to the sum of the nodes' values. A sample that is not a number gives -2147483648.

  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.

file_format: 1
